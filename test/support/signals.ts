/** A promise that the test settles. */
export function signal<T = void>() {
  let fire!: (value: T) => void;
  const fired = new Promise<T>((resolve) => (fire = resolve));
  return { fired, fire };
}

/** Holds whoever passes until the test opens it, and tells the test when someone has arrived. */
export function gate() {
  const arrival = signal();
  const opening = signal();
  return {
    reached: arrival.fired,
    open: () => opening.fire(),
    /** Takes arguments only so that a caller can use something on its way in. */
    pass(..._used: unknown[]) {
      arrival.fire();
      return opening.fired;
    },
  };
}

/** Holds every caller until `count` of them are waiting, which makes their work overlap. */
export function barrier(count: number) {
  const all = signal();
  let waiting = 0;
  return () => {
    if (++waiting === count) all.fire();
    return all.fired;
  };
}

/** Lets everything that is already due run, for showing that something does not happen. */
export async function turns(count = 10) {
  for (let turn = 0; turn < count; turn++) await new Promise((resolve) => setImmediate(resolve));
}

/** What `action` throws or rejects with. */
export async function failureOf(action: () => unknown): Promise<any> {
  try {
    await action();
  } catch (error) {
    return error;
  }
  throw new Error('It was expected to fail.');
}

export const times = <T>(count: number, make: (index: number) => T) =>
  Array.from({ length: count }, (_, index) => make(index));
