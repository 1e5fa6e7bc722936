import { Controller, Get } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { MessagePattern } from '@nestjs/microservices';
import { MicroservicesModule } from '@nestjs/microservices/microservices-module.js';
import { RequestContextHolder } from 'nestjs-spring-scopes';
import { lastValueFrom } from 'rxjs';
import { beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { compile } from '../../support/app.js';
import { failureOf } from '../../support/signals.js';
import { bootHybrid, bootMicroservice } from '../support/microservices.js';

@Controller()
class Orders {
  @MessagePattern('order') order() {
    return RequestContextHolder.currentOrUndefined()?.transport ?? 'no context';
  }
}

@Controller()
class Pages {
  @Get() home() {}
}

function without(prototype: any, method: string) {
  const original = prototype[method];
  prototype[method] = undefined;
  onTestFinished(() => void (prototype[method] = original));
}

const order = ({ client }: any) => lastValueFrom(client.send('order', {}));

describe('a Nest that does not announce its microservices', () => {
  beforeEach(() => without(ModulesContainer.prototype, 'getRpcTargetRegistry'));

  it.each([
    ['a microservice', bootMicroservice],
    ['a hybrid application', bootHybrid],
  ])('still gives a context to the messages of %s, and of no other', async (_, start) => {
    const shared = { ...Object.getOwnPropertyDescriptors(MicroservicesModule.prototype) };
    const ours = await start({ controllers: [Orders] });
    const other = await start({ controllers: [Orders], options: null });
    expect([await order(ours), await order(other)]).toEqual(['rpc', 'no context']);
    expect(Object.getOwnPropertyDescriptors(MicroservicesModule.prototype)).toEqual(shared);
  });

  describe('and binds their handlers in an unknown way', () => {
    beforeEach(() => without(MicroservicesModule.prototype, 'bindListeners'));

    it('gets a warning for each controller with message handlers', async () => {
      const { logs } = await compile({ controllers: [Orders, Pages] });
      expect(logs).toEqual([
        expect.stringContaining('The message handlers of Orders get no context'),
      ]);
    });

    it('does not boot under the strict option', async () => {
      const error = await failureOf(() =>
        compile({ options: { strict: true }, controllers: [Orders] }),
      );
      expect(error.message).toContain('11.1.4 or later');
    });
  });
});
