import { readFileSync } from 'node:fs';

const manifest = new URL('../../node_modules/@nestjs/core/package.json', import.meta.url);

/** The major version of the installed Nest, for tests of what an older one lacks. */
export const nest = parseInt(JSON.parse(readFileSync(manifest, 'utf8')).version);

/** Nest 10 times its own hashing of modules, so on a busy machine it warns at random. */
export const isTimingWarning = (line: string) => /is taking [\d.]+ms to serialize/.test(line);
