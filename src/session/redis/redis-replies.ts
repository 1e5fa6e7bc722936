import { ScopeError } from '../../support/errors.js';
import { quote } from '../../support/log.js';
import type { StoredBeanState, StoredSession } from '../session-bean-store.js';
import { FORMAT } from './redis-scripts.js';

/** What each of our scripts answers. */
export interface Reply {
  readonly status: string;
  /** Redis's clock, in milliseconds. */
  readonly time: number;
  /** The names and values of a hash, in turn. */
  readonly fields: readonly string[];
}

/** A client may be set to give text as a Buffer, and numbers as text. */
export function replyFrom(answer: unknown, key: string): Reply {
  if (!Array.isArray(answer) || !Array.isArray(answer[2])) {
    throw new ScopeError(
      "RedisSessionBeanStore got no reply from its client's eval().\nGive it a client that returns " +
        'promises: not a pipeline, a transaction, or the legacy mode of redis.',
    );
  }
  const [status, time, fields] = answer as [unknown, unknown, unknown[]];
  const reply = { status: String(status), time: Number(time), fields: fields.map(String) };
  if (reply.status === 'unknown-format') throw formatError(key, reply.fields[0] ?? '');
  return reply;
}

function formatError(key: string, format: string): ScopeError {
  return new ScopeError(
    /^\d{1,9}$/.test(format) && Number(format) > Number(FORMAT)
      ? `The session record ${quote(key)} has format ${format}, and this release reads up to format ` +
          `${FORMAT}. It was left as it is.\nUpgrade nestjs-spring-scopes in this process.`
      : `The session record ${quote(key)} is corrupt, and was left as it is.\n` +
          'Restore or delete it. If another program writes such keys, change the prefix.',
  );
}

/** A bean with only half of its two fields gets an empty other half, which reads as corrupt. */
export function sessionFrom({ status, fields }: Reply): StoredSession {
  const beans = new Map<string, StoredBeanState>();
  for (let index = 0; index < fields.length; index += 2) {
    const [, part, name] = /^(state|version):(.*)$/s.exec(fields[index]!) ?? [];
    if (name !== undefined)
      beans.set(name, { state: '', version: '', ...beans.get(name), [part!]: fields[index + 1] });
  }
  return { ended: status === 'ended', beans };
}
