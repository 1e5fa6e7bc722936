import { Controller, Get } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { MessagePattern } from '@nestjs/microservices';
import { describe, expect, it, onTestFinished } from 'vitest';
import { compile } from '../../support/app.js';
import { failureOf } from '../../support/signals.js';

@Controller()
class Orders {
  @MessagePattern('order') order() {}
}

@Controller()
class Pages {
  @Get() home() {}
}

function withoutRegistry() {
  const prototype: any = ModulesContainer.prototype;
  const original = prototype.getRpcTargetRegistry;
  prototype.getRpcTargetRegistry = undefined;
  onTestFinished(() => void (prototype.getRpcTargetRegistry = original));
}

describe('a Nest that does not announce its microservices', () => {
  it('gets a warning for each controller with message handlers', async () => {
    withoutRegistry();
    const { logs } = await compile({ controllers: [Orders, Pages] });
    expect(logs).toEqual([
      expect.stringContaining('The message handlers of Orders get no context'),
    ]);
  });

  it('does not boot under the strict option', async () => {
    withoutRegistry();
    const error = await failureOf(() =>
      compile({ options: { strict: true }, controllers: [Orders] }),
    );
    expect(error.message).toContain('11.1.4 or later');
  });
});
