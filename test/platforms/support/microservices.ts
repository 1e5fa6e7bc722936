import { ClientProxyFactory, Transport } from '@nestjs/microservices';
import { onTestFinished } from 'vitest';
import { type AppSpec, boot, compile } from '../../support/app.js';

const host = '127.0.0.1';
const TCP = { transport: Transport.TCP, options: { host, port: 0 } };

async function connect(settings: any) {
  const client = ClientProxyFactory.create(settings);
  onTestFinished(() => client.close());
  await client.connect();
  return client;
}

const connectOverTcp = (service: any) =>
  connect({ ...TCP, options: { host, port: service.unwrap().address().port } });

/** Boots a microservice and connects a client to it: over Redis if its port is given, else over TCP. */
export async function bootMicroservice(spec: AppSpec, redisPort?: number) {
  const { module, logs, close, closeThrough } = await compile(spec);
  const settings = redisPort
    ? { transport: Transport.REDIS, options: { host, port: redisPort } }
    : TCP;
  const app = module.createNestMicroservice(settings as any);
  closeThrough(app);
  await spec.setup?.(app);
  await app.listen();
  const client = await (redisPort ? connect(settings) : connectOverTcp(app));
  return { app, logs, close, client };
}

/** Boots an HTTP application with a TCP microservice connected to it. */
export async function bootHybrid(spec: AppSpec, hybridOptions: object = {}) {
  let service: any;
  const booted = await boot('express', {
    ...spec,
    async setup(app) {
      await spec.setup?.(app);
      service = app.connectMicroservice(TCP, hybridOptions);
      await app.startAllMicroservices();
    },
  });
  return { ...booted, client: await connectOverTcp(service) };
}
