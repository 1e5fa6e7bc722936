import {
  Body,
  type CallHandler,
  Controller,
  Get,
  Headers,
  Injectable,
  type NestInterceptor,
  Post,
  UseInterceptors,
} from '@nestjs/common';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import {
  endSessionBeans,
  ExceptionHandler,
  fromHeader,
  InjectRequest,
  InjectScopeKey,
  InjectValue,
  keyedScope,
  RequestContext,
  RequestContextHolder,
  type RequestLike,
  RequestScope,
  runInBackground,
  Scoped,
  ScopeModule,
  SessionScope,
} from 'nestjs-spring-scopes';
import { type Observable, timeout } from 'rxjs';
import { type Adapter, createApp, listen } from '../apps/start-app.js';
import { answer, heapAfterCollection } from '../child.js';
import { Counted, fault, ledger } from './ledger.js';
import { Orders, transactions } from './transactions.js';

process.on('unhandledRejection', (error) => fault(`unhandled rejection: ${String(error)}`));

@RequestScope()
class RequestBean extends Counted {
  constructor(@InjectRequest() request: RequestLike) {
    super(request.headers['x-mark']);
  }
}

@SessionScope()
class SessionBean extends Counted {
  constructor(@InjectRequest() request: RequestLike) {
    super(request.headers['x-user']);
  }
}

@Scoped('tenant')
class TenantBean extends Counted {
  constructor(@InjectScopeKey() tenant: string) {
    super(tenant);
  }
}

@Injectable()
class Work {
  constructor(private readonly bean: RequestBean) {}

  /** Uses the bean on both sides of `pause`, and checks it even if the answer reaches nobody. */
  async around(mark: string, pause: () => Promise<unknown>): Promise<{ mark: unknown }> {
    try {
      const before = this.bean.read();
      await pause();
      if (before !== mark || this.bean.read() !== mark) fault(`request ${mark} saw another's bean`);
      return { mark: before };
    } catch (error) {
      fault(`request ${mark} lost its bean: ${String(error)}`);
      throw error;
    }
  }
}

class Note {
  @InjectValue(fromHeader('x-mark')) mark!: string;
}

class Refusal extends Error {}

const impatient: NestInterceptor = {
  intercept: (_host, next: CallHandler): Observable<unknown> => next.handle().pipe(timeout(1)),
};

function clientLeaving(): Promise<unknown> {
  const { signal } = RequestContextHolder.current();
  return signal.aborted
    ? nextTurn()
    : new Promise((resolve) => signal.addEventListener('abort', () => resolve(nextTurn())));
}

@Controller()
class Requests {
  constructor(private readonly work: Work) {}

  @Get('plain')
  plain(@Headers('x-mark') mark: string): Promise<object> {
    return this.work.around(mark, nextTurn);
  }

  @Post('body')
  async body(@Body() note: Note): Promise<object> {
    return {
      ...(await this.work.around(note.mark, nextTurn)),
      sent: RequestContextHolder.current().body.parsed,
    };
  }

  @Get('error')
  async error(@Headers('x-mark') mark: string): Promise<never> {
    await this.work.around(mark, nextTurn);
    throw new Refusal();
  }

  @ExceptionHandler(Refusal)
  refused(_error: Refusal, { request }: RequestContext): Promise<object> {
    return this.work.around(request.headers['x-mark'] as string, nextTurn);
  }

  @Get('timeout')
  @UseInterceptors(impatient)
  timeout(@Headers('x-mark') mark: string): Promise<object> {
    return this.work.around(mark, () => sleep(10));
  }

  @Get('abort')
  abort(@Headers('x-mark') mark: string): Promise<object> {
    return this.work.around(mark, clientLeaving);
  }

  @Get('background')
  background(@Headers('x-mark') mark: string): Promise<object> {
    void runInBackground(() => this.work.around(mark, () => sleep(3)));
    return this.work.around(mark, nextTurn);
  }
}

@Controller()
class Shared {
  constructor(
    private readonly work: Work,
    private readonly session: SessionBean,
    private readonly tenant: TenantBean,
  ) {}

  @Get('session')
  async show(@Headers('x-mark') mark: string): Promise<object> {
    const before = [this.session.read(), this.tenant.read()];
    return {
      ...(await this.work.around(mark, nextTurn)),
      owners: [...before, this.session.read(), this.tenant.read()],
    };
  }

  @Get('logout')
  logout(@Headers('x-mark') mark: string): Promise<object> {
    return this.work.around(mark, endSessionBeans);
  }
}

let close: () => Promise<void>;

answer({
  async start(adapter: Adapter) {
    // The limits are far below the numbers of users and tenants, so eviction never stops.
    const module = ScopeModule.forRoot({
      session: { key: ({ headers }) => headers['x-user'], maxSessions: 300, ttl: 200 },
      scopes: {
        tenant: keyedScope({
          key: ({ request }) => request.headers['x-tenant'],
          maxKeys: 10,
          ttl: 50,
        }),
      },
    });
    const providers = [RequestBean, SessionBean, TenantBean, Work, ...transactions.providers];
    const app = await createApp(adapter, {
      imports: [module, transactions.module],
      controllers: [Requests, Shared, Orders],
      providers,
    });
    close = (): Promise<void> => app.close();
    return listen(app);
  },
  /** Waits a bounded time for the last requests to end, then collects garbage. */
  async rest() {
    for (let waited = 0; waited < 5000 && ledger.undisposed.RequestBean !== 0; waited += 10)
      await sleep(10);
    if (ledger.undisposed.RequestBean !== 0)
      fault(`${ledger.undisposed.RequestBean} request beans outlived their requests`);
    await transactions.check();
    return { heap: await heapAfterCollection(), faults: ledger.faults };
  },
  async finish() {
    await close();
    return ledger;
  },
});
