import { RequestScope } from 'nestjs-spring-scopes';

/** A fresh request-scoped class that counts its instances and their disposals. */
export function trackedBean() {
  const built: Tracked[] = [];

  @RequestScope()
  class Tracked {
    readonly serial = built.push(this);
    readonly notes: unknown[] = [];
    disposals = 0;

    onScopeDestroy() {
      this.disposals++;
    }
  }
  return { Tracked, built, disposals: () => built.map((each) => each.disposals) };
}
