// The soak's transactions, on an embedded database with one connection, so that they contend for it.
import { Controller, Get, Headers } from '@nestjs/common';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { InjectRequest, type RequestLike } from 'nestjs-spring-scopes';
import {
  currentTransaction,
  runInTransaction,
  Transactional,
  TransactionEndedError,
  TransactionModule,
  TransactionScope,
  UnexpectedRollbackError,
} from 'nestjs-spring-scopes/transactions';
import { typeOrmTransactions } from 'nestjs-spring-scopes/typeorm';
import { DataSource } from 'typeorm';
import { endingOf, storedBy } from './endings.js';
import { Counted, fault } from './ledger.js';

const database = await new DataSource({ type: 'sqljs' }).initialize();
await database.query('CREATE TABLE steps (mark text, step text)');

class Refusal extends Error {}

/** Requests that have not taken their rows away yet. One may outlast its client. */
const running = new Set<Promise<object>>();

@TransactionScope()
class TransactionBean extends Counted {
  constructor(@InjectRequest() request: RequestLike) {
    super(request.headers['x-mark']);
  }
}

@Controller()
export class Orders {
  constructor(private readonly bean: TransactionBean) {}

  @Get('transaction')
  order(@Headers('x-mark') mark: string): Promise<object> {
    const answer = this.placeAndCheck(mark).finally(() => running.delete(answer));
    running.add(answer);
    return answer;
  }

  /** Checks the rows even if the answer reaches nobody, and takes them away. */
  private async placeAndCheck(mark: string): Promise<object> {
    const later: Promise<unknown>[] = [];
    let committed = false;
    await this.place(mark, later, () => (committed = true)).catch((error: unknown) => {
      const expected = endingOf(mark) === 'caught' ? UnexpectedRollbackError : Refusal;
      if (!(error instanceof expected)) fault(`transaction ${mark} failed: ${String(error)}`);
    });
    await Promise.all(later);
    const rows = await database.query<{ step: string }[]>(
      'DELETE FROM steps WHERE mark = ? RETURNING step',
      [mark],
    );
    const stored = rows.map(({ step }) => step).sort();
    if (!isDeepStrictEqual(stored, storedBy(mark)) || committed !== stored.length > 0)
      fault(`transaction ${mark} left [${stored.join()}], and afterCommit ran: ${committed}`);
    return { mark, stored };
  }

  @Transactional()
  private async place(mark: string, later: unknown[], onCommit: () => void): Promise<void> {
    const write = (step: string): Promise<unknown> =>
      database.query('INSERT INTO steps VALUES (?, ?)', [mark, step]);
    const failing = async (): Promise<never> => {
      await write('second');
      throw new Refusal();
    };
    const ending = endingOf(mark);
    currentTransaction().afterCommit(onCommit);
    await write('first');
    await nextTurn();
    if (this.bean.read() !== mark) fault(`transaction ${mark} saw another's bean`);

    if (ending === 'commit') await write('second');
    else if (ending === 'throw') await failing();
    else if (ending === 'straggler') {
      const refused = (error: unknown): unknown =>
        error instanceof TransactionEndedError || fault(`straggler ${mark}: ${String(error)}`);
      later.push(nextTurn().then(failing).catch(refused));
    } else {
      const propagation = ending === 'savepoint' ? 'nested' : 'required';
      await runInTransaction(failing, { propagation }).catch(() => {});
    }
  }
}

export const transactions = {
  module: TransactionModule.forRoot(typeOrmTransactions(DataSource)),
  providers: [TransactionBean, { provide: DataSource, useValue: database }],
  /** At rest, the connection is free and every row has been taken away by its own request. */
  async check(): Promise<void> {
    await Promise.all(running);
    const rows = await database.query<unknown[]>('SELECT * FROM steps');
    if (rows.length > 0) fault(`${rows.length} rows of transactions were left over`);
  },
};
