/** A queue whose reader waits for what has not come yet. */
export function inbox<T = any>() {
  const items: T[] = [];
  const readers: ((item: T) => void)[] = [];
  return {
    put(this: void, item: T) {
      if (readers.length > 0) readers.shift()!(item);
      else items.push(item);
    },
    next: () =>
      new Promise<T>((resolve) =>
        items.length > 0 ? resolve(items.shift()!) : readers.push(resolve),
      ),
  };
}
