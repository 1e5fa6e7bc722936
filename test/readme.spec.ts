import { NestFactory } from '@nestjs/core';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';
import { afterAll, beforeAll, expect, it, vi } from 'vitest';
import { boot, onBothAdapters } from './support/app.js';

const root = fileURLToPath(new URL('..', import.meta.url));
const readme = readFileSync(join(root, 'README.md'), 'utf8');
const UUID = /[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/;

/** Each `curl` line of the README, and the answer in the comment below it. */
const exchanges = [
  ...readme.matchAll(/^curl localhost:3000(\S+) (.*)--json '(.*)'\n# (\d+ .*)$/gm),
].map(([, path, flags, body, answer]) => ({
  path: path!,
  headers: Object.fromEntries(
    [...flags!.matchAll(/-H '(.*?): (.*?)'/g)].map(([, name, value]) => [name, value]),
  ),
  body,
  answer,
}));

let directory: string;
let problems: string[];
let rootModule: unknown;

beforeAll(async () => {
  mkdirSync(join(root, '.cache'), { recursive: true });
  directory = mkdtempSync(join(root, '.cache', 'readme-'));
  const path = join(directory, 'main.ts');
  writeFileSync(path, /^```ts\n([\s\S]*?)^```$/m.exec(readme)![1]!);

  // The project's options are at least as strict as those of `nest new`.
  const { config } = ts.readConfigFile(join(root, 'tsconfig.json'), (name) =>
    ts.sys.readFile(name),
  );
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root);
  const program = ts.createProgram([path], { ...options, noEmit: false });
  const file = program.getSourceFile(path)!;
  problems = [
    ...program.getSyntacticDiagnostics(file),
    ...program.getSemanticDiagnostics(file),
  ].map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n'));
  program.emit(file, (_name, text) => writeFileSync(join(directory, 'compiled.js'), text));

  // The sample starts itself on port 3000. Take its module, and start that on a free port instead.
  const create = vi.spyOn(NestFactory, 'create').mockResolvedValue({ listen() {} } as any);
  await import(join(directory, 'compiled.js'));
  rootModule = create.mock.calls[0]![0];
  create.mockRestore();
}, 120_000);

afterAll(() => rmSync(directory, { recursive: true, force: true }));

it("compiles the README's first sample with no import added", () => {
  expect(problems).toEqual([]);
});

onBothAdapters("the README's first sample", (adapter) => {
  it("answers the README's requests as the README says, and logs nothing", async () => {
    const { post, logs } = await boot(adapter, { options: null, imports: [rootModule] });

    expect(exchanges).toHaveLength(readme.match(/^curl /gm)!.length);
    for (const { path, body, headers, answer } of exchanges) {
      const { status, text } = await post(path, body, headers);
      expect(`${status} ${text.replace(UUID, '<a new UUID>')}`).toBe(answer);
    }
    expect(logs).toEqual([]);
  });
});
