import { ClientProxyFactory, Transport } from '@nestjs/microservices';
import { onTestFinished } from 'vitest';
import { type AppSpec, boot, compile } from '../../support/app.js';
import { freePort } from '../../support/redis.js';
import { nest } from '../../support/versions.js';

const host = '127.0.0.1';

/** Nest 10 takes port 0 to mean 3000, so there a free one is looked for first. */
const overTcp = async () => ({
  transport: Transport.TCP,
  options: { host, port: nest < 11 ? await freePort() : 0 },
});

async function connect(settings: any) {
  const client = ClientProxyFactory.create(settings);
  onTestFinished(() => client.close());
  await client.connect();
  return client;
}

const connectOverTcp = (service: any, { transport, options }: any) =>
  connect({ transport, options: { host, port: options.port || service.unwrap().address().port } });

/** Boots a microservice and connects a client to it: over Redis if its port is given, else over TCP. */
export async function bootMicroservice(spec: AppSpec, redisPort?: number) {
  const { module, logs, close, closeThrough } = await compile(spec);
  const settings = redisPort
    ? { transport: Transport.REDIS, options: { host, port: redisPort } }
    : await overTcp();
  const app = module.createNestMicroservice(settings as any);
  closeThrough(app);
  await spec.setup?.(app);
  await app.listen();
  const client = await (redisPort ? connect(settings) : connectOverTcp(app, settings));
  return { app, logs, close, client };
}

/** Boots an HTTP application with a TCP microservice connected to it. */
export async function bootHybrid(spec: AppSpec, hybridOptions: object = {}) {
  let service: any;
  const settings = await overTcp();
  const booted = await boot('express', {
    ...spec,
    async setup(app) {
      await spec.setup?.(app);
      service = app.connectMicroservice(settings, hybridOptions);
      await app.startAllMicroservices();
    },
  });
  return { ...booted, client: await connectOverTcp(service, settings) };
}
