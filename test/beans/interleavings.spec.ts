import { Injectable } from '@nestjs/common';
import fc from 'fast-check';
import {
  bindToScope,
  InjectProvider,
  keyedScope,
  ObjectProvider,
  runInRequestScope,
  SCOPE_KEY,
  scopedProvider,
} from 'nestjs-spring-scopes';
import { afterEach, expect, it, vi } from 'vitest';
import { compile } from '../support/app.js';
import { signal, turns } from '../support/signals.js';

const BEANS = ['keyed', 'sibling', 'refresh', 'request', 'prototype'] as const;

@Injectable()
class Providers {
  @InjectProvider('keyed') keyed!: ObjectProvider<Instance>;
  @InjectProvider('sibling') sibling!: ObjectProvider<Instance>;
  @InjectProvider('refresh') refresh!: ObjectProvider<Instance>;
  @InjectProvider('request') request!: ObjectProvider<Instance>;
  @InjectProvider('prototype') prototype!: ObjectProvider<Instance>;
}

interface Instance {
  key: string | undefined;
  holders: Set<object>;
  disposals: number;
}

const pick = fc.nat(20);
const bean = fc.constantFrom(...BEANS);
const step = fc.oneof(
  {
    weight: 3,
    arbitrary: fc.record({ do: fc.constant('open'), key: fc.constantFrom('a', 'b', 'c', 'd') }),
  },
  { weight: 6, arbitrary: fc.record({ do: fc.constant('use'), pick, bean }) },
  {
    weight: 5,
    arbitrary: fc.record({
      do: fc.constant('settle'),
      pick,
      fails: fc.constantFrom(false, false, false, true),
    }),
  },
  {
    weight: 1,
    arbitrary: fc.record({
      do: fc.constant('remove'),
      pick,
      bean: fc.constantFrom('keyed', 'refresh'),
    }),
  },
  { weight: 2, arbitrary: fc.record({ do: fc.constant('end'), pick }) },
  {
    weight: 2,
    arbitrary: fc.record({ do: fc.constant('wait'), ms: fc.constantFrom(10, 40, 120) }),
  },
);

afterEach(() => void vi.useRealTimers());

it('disposes every instance exactly once, and never while a request holds it', async () => {
  let instancesSeen = 0;
  const property = fc.asyncProperty(
    fc.array(step, { minLength: 20, maxLength: 80 }),
    async (steps: any[]) => {
      const instances: Instance[] = [];
      const faults: string[] = [];
      const waiting: ((fails: boolean) => void)[] = [];
      const maybeFailing = () =>
        new Promise<void>((resolve, reject) =>
          waiting.push((fails) => (fails ? reject(new Error('on purpose')) : resolve())),
        );
      const provider = (provide: (typeof BEANS)[number], scope: string, more = {}) =>
        scopedProvider<Instance>({
          provide,
          scope,
          inject: [SCOPE_KEY],
          useFactory: async (key: string) =>
            maybeFailing().then(
              () => instances[instances.push({ key, holders: new Set(), disposals: 0 }) - 1]!,
            ),
          dispose(instance) {
            instance.disposals++;
            if (instance.holders.size > 0) faults.push(`${provide} was disposed while held`);
            return maybeFailing();
          },
          ...more,
        });
      const tenant = keyedScope({
        key: (context) => context.getAttribute('key'),
        ttl: 100,
        idleTimeout: 30,
        maxKeys: 2,
      });
      const { module, close } = await compile({
        options: { scopes: { tenant }, initTimeout: 150 },
        providers: [
          Providers,
          provider('keyed', 'tenant'),
          provider('sibling', 'tenant', { inject: [SCOPE_KEY, 'keyed', 'refresh', 'prototype'] }),
          provider('refresh', 'refresh', { ttl: 50 }),
          provider('request', 'request'),
          provider('prototype', 'prototype'),
        ],
      });
      const providers = module.get(Providers);
      vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });

      const open: {
        key: string;
        run: (action: () => Promise<unknown>) => void;
        end: () => void;
      }[] = [];
      const running: Promise<unknown>[] = [];
      function openRequest(key: string) {
        const work = async () => {
          const [ended, actions] = [signal(), [] as Promise<unknown>[]];
          const request = {
            key,
            run: bindToScope((action: any) => void actions.push(action().catch(() => {}))),
            end: ended.fire,
          };
          open.push(request);
          await ended.fired;
          await Promise.all(actions);
          for (const { holders } of instances) holders.delete(request);
        };
        running.push(runInRequestScope(work, { attributes: { key } }));
      }

      for (const next of steps) {
        const request = open[next.pick % open.length];
        if (next.do === 'open') openRequest(next.key);
        if (next.do === 'settle') waiting.splice(next.pick % waiting.length, 1)[0]?.(next.fails);
        if (next.do === 'wait') vi.advanceTimersByTime(next.ms);
        if (next.do === 'remove') request?.run(() => (providers as any)[next.bean].remove());
        if (next.do === 'end' && request) open.splice(open.indexOf(request), 1)[0]!.end();
        if (next.do === 'use') {
          request?.run(async () => {
            const instance: Instance = await (providers as any)[next.bean].resolve();
            if (instance.disposals > 0)
              faults.push(`${next.bean} was handed out after its disposal`);
            if (instance.key !== undefined && instance.key !== request.key)
              faults.push("another key's instance was handed out");
            instance.holders.add(request);
          });
        }
        await turns(1);
      }

      for (const request of open) request.end();
      let closed = false;
      void Promise.all([...running, close()]).then(() => (closed = true));
      for (let round = 0; round < 1000 && (!closed || waiting.length > 0); round++) {
        for (const settle of waiting.splice(0)) settle(false);
        await turns(2);
      }
      vi.useRealTimers();
      instancesSeen += instances.length;
      expect([closed, faults]).toEqual([true, []]);
      expect(instances.map(({ disposals }) => disposals)).toEqual(instances.map(() => 1));
    },
  );
  await fc.assert(property, { seed: 11, numRuns: 300 });
  expect(instancesSeen).toBeGreaterThan(1000);
}, 120_000);
