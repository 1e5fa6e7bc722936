import type { Provider } from '@nestjs/common';
import { isObject } from '../support/awaitable.js';
import type { Context } from '../context/context.js';
import { ScopeNotActiveError } from '../support/errors.js';
import { currentContext } from '../context/frame.js';
import { noContextError } from '../context/request-context.holder.js';
import { hideFromScanners } from '../internals/nest/discovery.js';
import type { BeanRegistry } from '../beans/bean-registry.js';
import { createScopedProxy, type ProxySource } from '../beans/proxy/scoped-proxy.js';
import { currentBeanFrame } from '../beans/store/bean-entry.js';
import { REGISTRY, REQUEST_PROXY, RESPONSE_PROXY, SESSION_PROXY } from '../beans/tokens.js';

export const INSTALL_SESSIONS =
  'Install and register express-session or @fastify/session; after session.destroy() there is none.';

function partOfContext(
  name: string,
  pick: (context: Context) => unknown,
  ifMissing: string,
  standIn: () => object | undefined,
): ProxySource {
  const peek = (): object | undefined => {
    const context = currentContext();
    const part = context?.readable ? pick(context) : undefined;
    return isObject(part) ? part : standIn();
  };
  return {
    peek,
    obtain: peek,
    isActive: () => peek() !== undefined,
    get(use, moreAdvice): object {
      const part = peek();
      if (part) return part;
      const frame = currentBeanFrame();
      const subject = `The injected ${name} is a proxy, and ${use}`;
      if (!frame?.context) throw noContextError(subject, moreAdvice);
      frame.context.assertActive(subject);
      const builder = frame.building ? ` by ${frame.building.bean.name}` : '';
      throw new ScopeNotActiveError(
        `${subject}${builder} in a context that has no ${name}.\n${ifMissing}`,
      );
    },
  };
}

function proxyProvider(
  provide: symbol,
  name: string,
  pick: (context: Context) => unknown,
  ifMissing: string,
): Provider {
  return {
    provide,
    inject: [REGISTRY],
    useFactory({ container, probes, request }: BeanRegistry): object {
      // Every application has these providers, so they must not trip a tool that reads them all.
      hideFromScanners(container.find(provide)!);
      const standIn = (): object | undefined =>
        provide === REQUEST_PROXY ? request.mock : undefined;
      return createScopedProxy(partOfContext(name, pick, ifMissing, standIn), probes, {
        label: `current ${name}`,
        ownMethods: true,
      });
    },
  };
}

/** The providers behind `@InjectRequest()`, `@InjectResponse()` and `@InjectSession()`. */
export const contextProxies: Provider[] = [
  proxyProvider(
    REQUEST_PROXY,
    'request',
    (context) => context.request,
    'Pass one, as in runInRequestScope(fn, { request }), or read an attribute of the context instead.',
  ),
  proxyProvider(RESPONSE_PROXY, 'response', (context) => context.response, 'Only HTTP has one.'),
  proxyProvider(SESSION_PROXY, 'session', (context) => context.request?.session, INSTALL_SESSIONS),
];
