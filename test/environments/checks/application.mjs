// The application in a process of its own, and the commands that it takes over IPC.
import { fork } from 'node:child_process';
import { once } from 'node:events';

/** `env` is all that the process gets, so that no variable of this machine turns an exporter on. */
export async function startApplication({ entry, cwd, execArgv = [], env }) {
  const child = fork(entry, { cwd, execArgv, env, silent: true });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));

  const closed = once(child, 'close');
  const died = closed.then(([code, signal]) => {
    throw new Error(`The application ended with ${code ?? signal}.\n${output.slice(-3000)}`);
  });
  const waiting = new Map();
  child.on('message', (reply) => waiting.get(reply.id)(reply));
  const replyTo = (id) => Promise.race([new Promise((resolve) => waiting.set(id, resolve)), died]);

  async function ask(command, ...args) {
    const id = waiting.size;
    child.send({ id, command, args }, () => {}); // A dead process is reported by `died`.
    const { result, error } = await replyTo(id);
    if (error) throw new Error(error);
    return result;
  }

  async function stop() {
    child.kill('SIGKILL');
    await closed;
  }

  await replyTo('ready');
  return { ask, stop, died, output: () => output, ports: await ask('ports') };
}
