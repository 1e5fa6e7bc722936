// Bundles what tsc wrote, with all dependencies, as docs/environments.md describes.
import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { promisify } from 'node:util';

const isEsm = JSON.parse(readFileSync('package.json', 'utf8')).type === 'module';
const filename = isEsm ? 'main.mjs' : 'main.cjs';

/** What Nest and others load only on request, and this application does not install. */
const OPTIONAL = [
  '@apollo/gateway',
  '@apollo/subgraph',
  '@fastify/multipart',
  '@fastify/static',
  '@fastify/view',
  '@grpc/grpc-js',
  '@grpc/proto-loader',
  '@nats-io/transport-node',
  '@nestjs/platform-socket.io',
  'amqp-connection-manager',
  'amqplib',
  'bufferutil',
  'class-transformer/storage',
  'fsevents',
  'ioredis',
  'kafkajs',
  'mqtt',
  'nats',
  'ts-morph',
  'utf-8-validate',
].filter((name) => !existsSync(join('node_modules', name)));

// Nest 11 asks `require.resolve()` for this package, which has only an ES module.
if (!isEsm) OPTIONAL.push('file-type');

/**
 * Version 12 loads class-validator through `createRequire()`. Where a bundler does not follow that,
 * `PartialType()` silently copies no validator, and so no filling rule.
 */
const MAPPED_TYPES = /@nestjs[\\/]mapped-types[\\/].*\.js$/;

const followRequire = {
  name: 'follow-require',
  setup: (build) =>
    build.onLoad({ filter: MAPPED_TYPES }, ({ path }) => ({
      contents: readFileSync(path, 'utf8').replace(/^const require = .*/m, ''),
    })),
};

/**
 * The minifier of webpack 5.114 attaches an `else` in on-headers to the wrong `if`, after which
 * `writeHead()` drops its headers in any application with express-session. So esbuild minifies.
 */
function minifyWithEsbuild({ hooks, webpack }) {
  const stage = webpack.Compilation.PROCESS_ASSETS_STAGE_OPTIMIZE_SIZE;
  hooks.thisCompilation.tap('minify', (compilation) =>
    compilation.hooks.processAssets.tapPromise({ name: 'minify', stage }, async (assets) => {
      const { transform } = await import('esbuild');
      const { code } = await transform(assets[filename].source(), { minify: true });
      compilation.updateAsset(filename, new webpack.sources.RawSource(code));
    }),
  );
}

async function likeWebpack(bundler, { entry, directory, minify }, minimizer = '...') {
  const stats = await promisify(bundler)({
    mode: 'production',
    target: 'node20',
    entry,
    output: { path: directory, filename, module: isEsm, asyncChunks: false },
    experiments: { outputModule: isEsm },
    module: {
      parser: { javascript: { importMeta: false, url: false } },
      rules: [{ test: MAPPED_TYPES, parser: { createRequire: true, importMeta: true } }],
    },
    optimization: { minimize: minify, minimizer: [minimizer] },
    plugins: [
      new bundler.IgnorePlugin({
        checkResource: (request) => OPTIONAL.some((name) => `${request}/`.startsWith(`${name}/`)),
      }),
    ],
  });
  assert(!stats.hasErrors(), stats.toString('errors-only'));
}

const bundlers = {
  webpack: async (job) => likeWebpack((await import('webpack')).default, job, minifyWithEsbuild),
  rspack: async (job) => likeWebpack((await import('@rspack/core')).rspack, job),
  async esbuild({ entry, directory, minify }) {
    const { build } = await import('esbuild');
    // Bundled CommonJS calls `require()` for Node's own modules, and an ES module has none.
    const js = `import { createRequire as requireFrom } from 'node:module'; const require = requireFrom(import.meta.url);`;
    await build({
      entryPoints: [entry],
      outfile: join(directory, filename),
      bundle: true,
      platform: 'node',
      target: 'node20',
      format: isEsm ? 'esm' : 'cjs',
      banner: isEsm ? { js } : {},
      external: OPTIONAL,
      plugins: [followRequire],
      minify,
      logLevel: 'error',
    });
  },
};

/** Gives the bundle's path, having made sure that it can load nothing that was left out of it. */
export async function bundle({ bundler, minify, entry, directory }) {
  await bundlers[bundler]({ entry: resolve(entry), directory, minify });
  const file = join(directory, filename);
  for (let path = file; path !== dirname(path); path = dirname(path)) {
    const modules = join(dirname(path), 'node_modules');
    assert(!existsSync(modules), `${modules} is in reach of the bundle. Set TMPDIR elsewhere.`);
  }
  assert(!readFileSync(file, 'utf8').includes(resolve()), 'The bundle names the installation.');
  return file;
}
