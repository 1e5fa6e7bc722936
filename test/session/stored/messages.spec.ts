import { Controller } from '@nestjs/common';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import { SessionScope } from 'nestjs-spring-scopes';
import { firstValueFrom } from 'rxjs';
import { expect, it, onTestFinished } from 'vitest';
import { compile } from '../../support/app.js';
import { freePort } from '../../support/redis.js';
import { plainStore } from './plain-store.js';

@SessionScope()
class Tally {
  count = 0;
}

@Controller()
class Inbox {
  constructor(private readonly tally: Tally) {}
  @MessagePattern('count') count() {
    return ++this.tally.count;
  }
}

it.each([
  [409, () => 'conflict'],
  [503, () => Promise.reject(new Error('unreachable'))],
])("tells a message's sender of a %i at the save", async (statusCode, save) => {
  const store: any = { ...plainStore(), save };
  const { module, closeThrough } = await compile({
    options: { session: { key: () => 'ann', store } },
    controllers: [Inbox],
    providers: [Tally],
  });
  const options = { host: '127.0.0.1', port: await freePort() };
  const service = module.createNestMicroservice({ transport: Transport.TCP, options });
  closeThrough(service);
  await service.listen();
  const client = ClientProxyFactory.create({ transport: Transport.TCP, options });
  onTestFinished(() => client.close());
  await expect(firstValueFrom(client.send('count', {}))).rejects.toMatchObject({ statusCode });
});
