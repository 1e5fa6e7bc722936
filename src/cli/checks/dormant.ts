import { hasScopeOfItsOwn } from '../graph/linker.js';
import { needsOf, type Provider } from '../graph/model.js';
import { type Analysis, extendsPassport } from './analysis.js';
import type { Finding, Kind } from './finding.js';

const HOOKS = [
  'onModuleInit',
  'onApplicationBootstrap',
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
];

/**
 * What Nest's request scope switches off today. `migrate` leaves it off, since code that has never
 * run would start, outside any request.
 */
export function* checkDormantCode({ graph }: Analysis): Iterable<Finding> {
  for (const provider of graph.perRequest) yield* dormantIn(provider);
  for (const provider of graph.providers) {
    const needed = needsOf(provider).find((each) => graph.perRequest.has(each));
    if (provider.scope !== 'bean' || !needed) continue;
    const message = `${provider.name} is a scoped bean and injects ${needed.name}, which is on Nest's request scope, so the boot fails.`;
    yield { kind: 'mixed-scopes', provider, node: provider.node, message, keeps: [provider] };
  }
}

function* dormantIn(provider: Provider): Iterable<Finding> {
  const { type, name, globalToken } = provider;
  const found = (kind: Kind, node: Finding['node'], message: string): Finding => {
    return { kind, provider, node, message, keeps: [provider] };
  };
  if (globalToken && !hasScopeOfItsOwn(provider)) {
    const message = `${name} is an ${globalToken} that is per-request only through what it injects. Nest fails the boot, or runs it with nothing injected.`;
    yield found('global-enhancer', provider.definition!.node, message);
  }
  if (!type) return;
  if (extendsPassport(provider, 'PassportStrategy')) {
    const message = `${name} is never built at boot, so Passport does not know this strategy.`;
    yield found('passport-strategy', type.node, message);
  }
  for (const member of type.members) {
    const method = `${name}.${member.name}()`;
    if (HOOKS.includes(member.name))
      yield found('lifecycle-hook', member.node, `${method} is never called.`);
    for (const { package: from, name: decorator } of member.decorations) {
      if (from === '@nestjs/schedule') {
        yield found('scheduled-job', member.node, `The @${decorator}() job ${method} never runs.`);
      } else if (from === '@nestjs/event-emitter') {
        const message = `The listener ${method} never runs in its emitter's request: each event gets new instances, with the payload as REQUEST.`;
        yield { ...found('listener', member.node, message), keepsTreeOf: [provider] };
      } else if (/^@nestjs\/(bull|bullmq|cqrs)$/.test(from) && /^(On|Saga)/.test(decorator)) {
        yield found('listener', member.node, `The @${decorator}() listener ${method} never runs.`);
      }
    }
  }
}
