import { Injectable } from '@nestjs/common';
import {
  bindInBackground,
  RequestContextHolder,
  runInRequestScope,
  ScopeEndedError,
} from 'nestjs-spring-scopes';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { describe, expect, it } from 'vitest';
import { captureLogs, compile } from '../support/app.js';
import { gate, turns } from '../support/signals.js';
import { trackedBean } from '../support/tracked-bean.js';

const current = () => RequestContextHolder.current();
const parent = { id: 'parent', user: 'ann', attributes: { a: 1, b: 1 }, request: { url: '/' } };
const state = () => {
  const { id, user, request } = current();
  return [id, user, current().getAttribute('a'), current().getAttribute('b'), request];
};

describe('the inherit option', () => {
  it('copies the id, the user and the attributes, and no bean', async () => {
    const { Tracked } = trackedBean();
    const bean = (await compile({ providers: [Tracked] })).module.get(Tracked);
    await runInRequestScope(async () => {
      expect(bean.serial).toBe(1);
      const child = () => {
        expect([...state(), bean.serial]).toEqual(['parent', 'ann', 1, 1, undefined, 2]);
        current().setAttribute('a', 2);
      };
      await runInRequestScope(child, { inherit: true });
      expect(current().getAttribute('a')).toBe(1);
    }, parent);
  });

  it('yields to the other options', async () => {
    const options = { inherit: true, id: 'child', user: null, attributes: { b: 2 } };
    const seen = await runInRequestScope(() => runInRequestScope(state, options), parent);
    expect(seen).toEqual(['child', undefined, 1, 2, undefined]);
  });

  it('asks the currentUser provider for a user whom nobody has asked for yet', async () => {
    @Injectable()
    class Users {
      async resolveUser({ request }: any) {
        return request?.name;
      }
    }
    await compile({ options: { currentUser: Users }, providers: [Users] });
    const child = () => runInRequestScope(({ user }) => user, { inherit: true });
    expect(await runInRequestScope(child, { request: { name: 'ann' } })).toBe('ann');
  });

  it('starts empty outside a context, and refuses one that has ended', async () => {
    expect(await runInRequestScope(({ user }) => user, { inherit: true })).toBeUndefined();
    const ended = gate();
    const { late } = await runInRequestScope(() => ({
      late: ended.pass().then(() => runInRequestScope(state, { inherit: true })),
    }));
    ended.open();
    await expect(late).rejects.toThrow(ScopeEndedError);
  });
});

describe('bindInBackground()', () => {
  /** Binds `callback` in a context whose own work is then over. */
  async function queued(callback: (...args: any[]) => unknown) {
    const queue: any[] = [];
    let context: any;
    const ended = runInRequestScope((opened) => {
      context = opened;
      queue.push(bindInBackground(callback));
    }, parent);
    await turns();
    return { queue, context, ended };
  }

  it('keeps the context open until the callback has run and settled', async () => {
    const working = gate();
    const { queue, context, ended } = await queued(async (word) => {
      await working.pass();
      return `${word} ${current().user as string}`;
    });
    const { result } = await runInRequestScope(() => ({ result: queue[0]('for') }), {
      user: 'bob',
    });
    await turns();
    expect(context.active).toBe(true);
    working.open();
    expect(await result).toBe('for ann');
    await ended;
    await expect(queue[0]('again')).rejects.toThrow(ScopeEndedError);
  });

  it('logs a failure that nobody awaits', async () => {
    const { lines } = captureLogs();
    const { queue, ended } = await queued(() => {
      throw new Error('no printer');
    });
    queue[0]();
    await ended;
    expect(lines).toEqual([expect.stringMatching(/request "parent".*no printer/)]);
  });

  it('lets the context end when it is cancelled, however often', async () => {
    const { queue, context, ended } = await queued(() => {});
    expect(context.active).toBe(true);
    queue[0].cancel();
    queue[0].cancel();
    await ended;
    expect(context.active).toBe(false);
  });

  it('lets the context end when it is thrown away', async () => {
    setFlagsFromString('--expose-gc');
    const collectGarbage = runInNewContext('gc');
    const { queue, context } = await queued(() => {});
    queue.length = 0;
    await expect.poll(() => (collectGarbage(), context.active)).toBe(false);
  });

  it('runs outside any context if it was bound outside any', async () => {
    const bound = bindInBackground(() => RequestContextHolder.currentOrUndefined());
    expect(await runInRequestScope(() => bound())).toBeUndefined();
  });
});
