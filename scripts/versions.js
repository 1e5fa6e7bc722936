// The sets of versions that the tests run on, besides the lockfile's.
import { checkout, readManifest } from './shell.js';

const { peerDependencies } = readManifest(checkout);

/** Nest releases these together. */
const NEST_PACKAGES = [
  'common',
  'core',
  'microservices',
  'platform-express',
  'platform-fastify',
  'platform-socket.io',
  'platform-ws',
  'testing',
  'websockets',
];

const NEST_11_COMPANIONS = {
  '@nestjs/apollo': '^13',
  '@nestjs/bullmq': '^11',
  '@nestjs/cqrs': '^11',
  '@nestjs/event-emitter': '^3',
  '@nestjs/graphql': '^13',
  '@nestjs/jwt': '^11',
  '@nestjs/mapped-types': '^2',
  '@nestjs/passport': '^11',
  '@nestjs/schedule': '^6',
  '@nestjs/swagger': '^11',
};

/** The first version that a peer's range names, or the first of that major version. */
export function lowestOf(name, major = '\\d+') {
  return new RegExp(`(?<![\\d.])${major}\\.\\d+\\.\\d+`).exec(peerDependencies[name])[0];
}

/** What to install in place of the development dependencies, for a version or range of Nest. */
export function nestAt(version) {
  return {
    ...Object.fromEntries(NEST_PACKAGES.map((name) => [`@nestjs/${name}`, version])),
    ...(/^11\b/.test(version) ? NEST_11_COMPANIONS : {}),
  };
}

/** Every peer at the very bottom of its range. */
export function lowestPeers() {
  return {
    ...Object.fromEntries(Object.keys(peerDependencies).map((name) => [name, lowestOf(name)])),
    ...nestAt(lowestOf('@nestjs/core')),
  };
}
