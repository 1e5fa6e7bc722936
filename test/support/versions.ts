import { readFileSync } from 'node:fs';

const manifest = new URL('../../node_modules/@nestjs/core/package.json', import.meta.url);

/** The major version of the installed Nest, for tests of what an older one lacks. */
export const nest = parseInt(JSON.parse(readFileSync(manifest, 'utf8')).version);
