import type { BeanRegistry } from '../../beans/bean-registry.js';
import { REGISTRY } from '../../beans/tokens.js';
import type { Application } from '../../context/application.js';

/** Says at boot that a transport could not be hooked. The `strict` option makes this throw. */
export function warnAtBoot(app: Application, message: string): void {
  app.host.lookUp<BeanRegistry>(REGISTRY, 'ScopeModule').warnings.add(message);
}
