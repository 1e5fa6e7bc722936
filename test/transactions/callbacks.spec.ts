import { Inject, Injectable } from '@nestjs/common';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import {
  AfterCommit,
  currentTransaction,
  isInTransaction,
  runInTransaction,
  Transactional,
  TransactionEndedError,
} from 'nestjs-spring-scopes/transactions';
import { describe, expect, it } from 'vitest';
import { turns } from '../support/signals.js';
import { type Repository, typeOrmOnSqlJs as kit } from './support/kits.js';
import { ignore, Refusal, refuse, start } from './support/start.js';

const nested = <T>(work: () => T) => runInTransaction(work, { propagation: 'nested' });

function listen(heard: string[], label = '') {
  const transaction = currentTransaction();
  const note = (what: string) => heard.push(`${label}${what}`);
  transaction.afterCompletion(note);
  transaction.afterCommit(() => turns(2).then(() => note(`after, inside: ${isInTransaction()}`)));
  transaction.beforeCommit(() => note(`before, inside: ${isInTransaction()}`));
}

describe('the callbacks of a transaction', () => {
  it('are awaited around the commit of the outermost method', async () => {
    const { service } = await start(kit);
    const heard: string[] = [];
    await service.run(async () => {
      await service.run(() => listen(heard));
      heard.push('work');
    });

    expect(heard).toEqual(['work', 'before, inside: true', 'after, inside: false', 'committed']);
  });

  it('hear only of the completion after a rollback', async () => {
    const { service } = await start(kit);
    const heard: string[] = [];
    await service.run(() => (listen(heard), refuse())).catch(ignore);
    await service.run(() => (listen(heard), currentTransaction().setRollbackOnly()));

    expect(heard).toEqual(['rolledBack', 'rolledBack']);
  });

  it('share the fate of their savepoint', async () => {
    const { service } = await start(kit);
    const heard: string[] = [];
    await service.run(async () => {
      await nested(() => nested(() => listen(heard, 'undone: ')).then(refuse)).catch(ignore);
      await nested(() => listen(heard, 'kept: '));
    });

    expect(heard).toEqual([
      'kept: before, inside: true',
      'kept: after, inside: false',
      'undone: rolledBack',
      'kept: committed',
    ]);
  });

  it('may write, register more, or veto before the commit', async () => {
    const { service, add, stored } = await start(kit);
    await service.run(() =>
      currentTransaction().beforeCommit(() => currentTransaction().beforeCommit(() => add('kept'))),
    );
    const vetoed = service.run(() =>
      add('lost').then(() => currentTransaction().beforeCommit(refuse)),
    );

    await expect(vetoed).rejects.toThrow(Refusal);
    expect(await stored()).toEqual(['kept']);
  });

  it('cannot spoil a commit, or each other, by failing after it', async () => {
    const { service, add, stored, logs } = await start(kit);
    const result = await service.run(async () => {
      currentTransaction().afterCommit(refuse);
      currentTransaction().afterCompletion(async () => refuse());
      currentTransaction().afterCompletion(() => add('second'));
      return add('first').then(() => 7);
    });

    expect([result, await stored()]).toEqual([7, ['first', 'second']]);
    expect(
      logs.filter((line) => line.includes('after the transaction of Items.run()')),
    ).toHaveLength(2);
  });

  it('are refused outside a transaction, after its end, and if they are no functions', async () => {
    const { service } = await start(kit);
    const ended = await service.run(currentTransaction);

    expect(currentTransaction).toThrow('was called outside a transaction');
    expect(() => ended.afterCommit(ignore)).toThrow(TransactionEndedError);
    expect(() => ended.setRollbackOnly()).toThrow(TransactionEndedError);
    await expect(service.run(() => currentTransaction().afterCommit(7 as any))).rejects.toThrow(
      'afterCommit(): the callback must be a function',
    );
  });
});

describe('@AfterCommit()', () => {
  @Injectable()
  class Listeners {
    readonly heard: string[] = [];

    constructor(@Inject('items') private readonly items: Repository) {}

    @OnEvent('above')
    @AfterCommit()
    above(name: string) {
      this.heard.push(name);
    }

    @AfterCommit()
    @OnEvent('below')
    below(name: string) {
      this.heard.push(name);
    }

    @OnEvent('late', { async: true })
    @AfterCommit()
    @Transactional()
    async late(name: string) {
      await this.items.insert(name);
      this.heard.push(name);
    }
  }

  async function listening() {
    const app = await start(kit, {
      imports: [EventEmitterModule.forRoot()],
      providers: [Listeners],
    });
    return { ...app, events: app.module.get(EventEmitter2), listeners: app.module.get(Listeners) };
  }

  it.each(['above', 'below'])('defers a listener, with @OnEvent() %s it', async (event) => {
    const { service, events, listeners } = await listening();
    await service.run(() => events.emitAsync(event, 'dropped').then(refuse)).catch(ignore);
    await service.run(async () => {
      await nested(() => events.emitAsync(event, 'undone').then(refuse)).catch(ignore);
      await events.emitAsync(event, 'committed');
      expect(listeners.heard).toEqual([]);
    });
    events.emit(event, 'at once');

    expect(listeners.heard).toEqual(['committed', 'at once']);
  });

  it('goes by the outcome when an event is delivered after the end', async () => {
    const { service, events, listeners, stored } = await listening();
    await service.run(() => (events.emit('late', 'dropped'), refuse())).catch(ignore);
    await service.run(() => nested(() => void events.emit('late', 'committed')));

    await expect.poll(() => listeners.heard).toEqual(['committed']);
    expect(await stored()).toEqual(['committed']);
  });

  it('refuses to stand below @Transactional()', () => {
    expect(() => {
      class Wrong {
        @Transactional()
        @AfterCommit()
        send() {}
      }
      return Wrong;
    }).toThrow('Wrong.send() would be deferred out of its own transaction');
  });
});
