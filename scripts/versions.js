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

/** What each older Nest is used with. */
const COMPANIONS = {
  11: {
    '@nestjs/apollo': '^13',
    '@nestjs/bullmq': '^11',
    '@nestjs/cqrs': '^11',
    '@nestjs/event-emitter': '^3',
    '@nestjs/graphql': '^13',
    '@nestjs/jwt': '^11',
    '@nestjs/mapped-types': '^2',
    '@nestjs/mercurius': '^13',
    '@nestjs/passport': '^11',
    '@nestjs/schedule': '^6',
    '@nestjs/swagger': '^11',
    '@nestjs/typeorm': '^11',
  },
  10: {
    '@apollo/server': '^4',
    '@as-integrations/fastify': '^2',
    '@fastify/cookie': '^9',
    '@fastify/multipart': '^8',
    '@fastify/passport': '^2',
    '@fastify/secure-session': '^7',
    '@fastify/session': '^10',
    '@fastify/static': '^7',
    '@nestjs/apollo': '^12',
    '@nestjs/bullmq': '^10',
    '@nestjs/cqrs': '^10',
    '@nestjs/event-emitter': '^2',
    '@nestjs/graphql': '^12',
    '@nestjs/jwt': '^10',
    '@nestjs/mapped-types': '^2',
    '@nestjs/mercurius': '^12',
    '@nestjs/passport': '^10',
    '@nestjs/schedule': '^4',
    '@nestjs/swagger': '^8',
    '@nestjs/typeorm': '^11',
    bullmq: '^5',
    express: '^4',
    fastify: '^4',
    'graphql-ws': '^5',
    mercurius: '^14',
  },
};

/** The first version that a peer's range names, or the first of that major version. */
export function lowestOf(name, major = '\\d+') {
  return new RegExp(`(?<![\\d.])${major}\\.\\d+\\.\\d+`).exec(peerDependencies[name])[0];
}

/** What to install in place of the development dependencies, for a version or range of Nest. */
export function nestAt(version) {
  return {
    ...Object.fromEntries(NEST_PACKAGES.map((name) => [`@nestjs/${name}`, version])),
    ...COMPANIONS[parseInt(version)],
  };
}

/** Every peer at the very bottom of its range, or Nest at the bottom of that major version. */
export function lowestPeers(nest) {
  // The ORMs have no range: their adapters check them at boot.
  const bounded = Object.keys(peerDependencies).filter((name) => peerDependencies[name] !== '*');
  return {
    ...Object.fromEntries(bounded.map((name) => [name, lowestOf(name)])),
    ...nestAt(lowestOf('@nestjs/core', nest)),
  };
}
