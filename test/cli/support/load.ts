import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { compileFunction } from 'node:vm';
import { ModulesContainer, NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import ts from 'typescript';
import { onTestFinished } from 'vitest';
import { type Adapter, captureLogs } from '../../support/app.js';
import { checkout } from './project.js';

const packages: Record<string, unknown> = {
  '@nestjs/common': await import('@nestjs/common'),
  '@nestjs/core': await import('@nestjs/core'),
  '@nestjs/event-emitter': await import('@nestjs/event-emitter'),
  '@nestjs/jwt': await import('@nestjs/jwt'),
  '@nestjs/schedule': await import('@nestjs/schedule'),
  '@nestjs/testing': await import('@nestjs/testing'),
  'nestjs-spring-scopes': await import('nestjs-spring-scopes'),
};

const configOf = (root: string) =>
  ts.getParsedCommandLineOfConfigFile(join(root, 'tsconfig.json'), {}, ts.sys as any)!;

/** Compiles and runs a project's file as it is on disk now, and gives its exports. */
export function load(root: string, entry = 'src/app.ts') {
  const { options } = configOf(root);
  const compilerOptions = { ...options, module: ts.ModuleKind.CommonJS };
  const loaded = new Map<string, any>();
  function loadFile(path: string) {
    if (loaded.has(path)) return loaded.get(path);
    const exports = {};
    loaded.set(path, exports);
    const require = (name: string) =>
      packages[name] ??
      loadFile(ts.resolveModuleName(name, path, options, ts.sys).resolvedModule!.resolvedFileName);
    const { outputText } = ts.transpileModule(readFileSync(path, 'utf8'), { compilerOptions });
    compileFunction(outputText, ['require', 'exports'])(require, exports);
    return exports;
  }
  return loadFile(join(root, entry));
}

/** Boots the project's AppModule on a free loopback port. */
export async function start(root: string, adapter: Adapter = 'express') {
  const { lines, logger } = captureLogs();
  const http = adapter === 'express' ? new ExpressAdapter() : new FastifyAdapter();
  const exports = load(root);
  const options = { logger, abortOnError: false, forceCloseConnections: true };
  const app = await NestFactory.create(exports.AppModule, http, options);
  onTestFinished(() => app.close());
  await app.listen(0, '127.0.0.1');
  return { app, exports, logs: lines, url: await app.getUrl() };
}

/** The names of what Nest's own injector builds for each request. */
export function perRequestIn(app: any): string[] {
  const wrappers = [...app.get(ModulesContainer).values()]
    .filter((module: any) => module.name !== 'InternalCoreModule')
    .flatMap((module: any) => [
      module.providers,
      module.controllers,
      module.injectables,
      module.middlewares,
    ])
    .flatMap((collection: Map<unknown, any>) => [...collection.values()])
    .filter((wrapper) => !wrapper.isDependencyTreeStatic());
  const nameOf = ({ inject, metatype, name }: any) => String(inject ? name : metatype.name);
  return [...new Set(wrappers.map(nameOf))].sort();
}

/** The type errors of an installed project, against this package's source. */
export function typeErrorsIn(root: string) {
  const { fileNames, options } = configOf(root);
  const paths = { ...options.paths, 'nestjs-spring-scopes': [join(checkout, 'src/index.ts')] };
  const program = ts.createProgram(fileNames, { ...options, paths, noUnusedLocals: true });
  return fileNames
    .flatMap((name) => {
      const file = program.getSourceFile(name);
      return [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)];
    })
    .map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n'));
}
