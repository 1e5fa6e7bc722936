import { spawn, spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

/** Pinning needs Linux's taskset and a second core. */
export const canPin = spawnSync('taskset', ['-c', '1', 'true']).status === 0;

/** autocannon stands in for wrk, but on one core it may not keep Fastify busy. */
export const hasWrk = (): boolean => spawnSync('wrk', ['--version']).error === undefined;

export interface Child {
  readonly pid: number;
  ask<T>(question: string, ...args: unknown[]): Promise<T>;
  stop(): void;
}

interface ChildOptions {
  readonly node?: string;
  readonly core?: number;
  readonly flags?: readonly string[];
  /** A command that runs Node, such as valgrind. */
  readonly under?: readonly string[];
}

/** Runs a module of this folder in a process of its own. The module calls `answer`. */
export function startChild(
  file: string,
  { node = process.execPath, core, flags = [], under = [] }: ChildOptions = {},
): Child {
  const pin = canPin && core !== undefined ? ['taskset', '-c', String(core)] : [];
  const [command, ...args] = [
    ...pin,
    ...under,
    node,
    '--expose-gc',
    ...flags,
    fileURLToPath(new URL(file, import.meta.url)),
  ];
  const child = spawn(command!, args, { stdio: ['ignore', 'inherit', 'inherit', 'ipc'] });
  const ready = new Promise((resolve) => child.once('message', resolve));
  const died = new Promise<never>((_resolve, reject) =>
    child.once('exit', (code) => reject(new Error(`${file} ended with code ${code}.`))),
  );
  died.catch(() => {});
  return {
    pid: child.pid!,
    async ask<T>(question: string, ...rest: unknown[]): Promise<T> {
      await Promise.race([ready, died]);
      child.send({ question, args: rest });
      const reply = new Promise<{ value: T }>((resolve) => child.once('message', resolve));
      return (await Promise.race([reply, died])).value;
    },
    stop: () => void child.kill('SIGKILL'),
  };
}

/** Answers the parent's questions, one at a time, and ends with it. */
export function answer(handlers: Record<string, (...args: never[]) => unknown>): void {
  const reply = async (question: string, args: never[]): Promise<void> => {
    process.send!({ value: await handlers[question]!(...args) });
  };
  process.on('message', ({ question, args }: { question: string; args: never[] }) => {
    reply(question, args).catch((error: unknown) => {
      console.error(error);
      process.exit(1);
    });
  });
  process.on('disconnect', () => process.exit());
  process.send!('ready');
}

/** Asks one question of a new process. */
export async function askOnce<T>(
  file: string,
  node: string,
  question: string,
  ...args: unknown[]
): Promise<T> {
  const child = startChild(file, { node, core: 0 });
  try {
    return await child.ask<T>(question, ...args);
  } finally {
    child.stop();
  }
}

export async function heapAfterCollection(): Promise<number> {
  for (let pass = 0; pass < 3; pass++) {
    await new Promise((resolve) => setImmediate(resolve));
    gc!();
  }
  return process.memoryUsage().heapUsed;
}
