import { Controller, Get } from '@nestjs/common';
import { once } from 'node:events';
import { RequestContextHolder } from 'nestjs-spring-scopes';
import { expect, it, vi } from 'vitest';
import { boot, onBothAdapters } from '../support/app.js';
import { signal } from '../support/signals.js';

onBothAdapters('context.signal', (adapter) => {
  it('logs the listeners that fail, and goes on to the others', async () => {
    const listening = signal();
    const stopped = signal();
    const removed = vi.fn();
    @Controller()
    class Waits {
      @Get() async wait() {
        const left = RequestContextHolder.current().signal;
        left.addEventListener('abort', () => JSON.parse('{'));
        left.addEventListener('abort', { handleEvent: () => Promise.reject(new Error('no')) });
        left.onabort = () => JSON.parse('{');
        left.addEventListener('abort', removed);
        left.removeEventListener('abort', removed);
        listening.fire();
        await once(AbortSignal.any([left]), 'abort');
        stopped.fire();
      }
    }
    const { start, logs } = await boot(adapter, { controllers: [Waits] });
    const { leave } = start('/');
    await listening.fired;
    leave();
    await stopped.fired;
    await expect.poll(() => logs.filter((line) => /listener of/.test(line))).toHaveLength(3);
    expect(removed).not.toHaveBeenCalled();
  });
});
