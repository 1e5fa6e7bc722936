/** A store of an application's own, for one request at a time. None of its methods gives a promise. */
export function plainStore() {
  const sessions = new Map<string, Map<string, unknown>>();
  const load = (key: string) => ({ ended: false, beans: new Map(sessions.get(key)) });
  return {
    load,
    save(key: string, changes: any[]) {
      const { beans } = load(key);
      for (const { name, next } of changes) {
        if (next) beans.set(name, next);
        else beans.delete(name);
      }
      sessions.set(key, beans);
      return 'saved';
    },
    take(key: string) {
      const session = load(key);
      sessions.delete(key);
      return session;
    },
    lock: () => true,
    unlock() {},
  };
}
