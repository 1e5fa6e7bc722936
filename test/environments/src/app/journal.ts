// What happens in the application that no response shows. The checks read it over IPC.
import { EventEmitter, once } from 'node:events';

const entries = new Map<string, string[]>();
const changes = new EventEmitter().setMaxListeners(0);

/** Adds an entry under a key, which is mostly the id of a context. */
export function note(key: string, entry: string) {
  entries.set(key, [...(entries.get(key) ?? []), entry]);
  changes.emit(key);
}

/** All entries under a key, as soon as the given one is among them. */
export async function until(key: string, entry: string) {
  while (!entries.get(key)?.includes(entry)) await once(changes, key);
  return entries.get(key);
}

/** Waits until the checks let the work go on. */
export const released = (key: string) => until(`gate ${key}`, 'open');
export const release = (key: string) => note(`gate ${key}`, 'open');
