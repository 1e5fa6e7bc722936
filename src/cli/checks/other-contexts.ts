import { COMMON, CUSTOM, type Decoration } from '../graph/decorations.js';
import { isResolver } from '../graph/linker.js';
import { closure, injectsRequest, needsOf, type Provider } from '../graph/model.js';
import { isHandlerDecoration, routesOf } from '../graph/routes.js';
import * as syntax from '../project/syntax.js';
import { type TS, ts } from '../project/typescript.js';
import { itemsOf, keyOf, OWN_PACKAGE } from '../values/value.js';
import { type Analysis, isGateway } from './analysis.js';
import type { Finding } from './finding.js';

const RESOLVER_TYPES = /\b(ModuleRef|INestApplication\w*|Nest(Express|Fastify)Application)\b/;
/** Packages whose decorators only describe or wrap a method, and never call it. */
const PASSIVE_PACKAGES =
  /^@nestjs\/(common|swagger|throttler|cache-manager|graphql|microservices)$|transactional|otel|opentelemetry|memo|^@sentry\//;

/** Providers that are built for something other than the HTTP request that is being served. */
export function* checkOtherContexts(analysis: Analysis): Iterable<Finding> {
  yield* checkManualContexts(analysis);
  const { perRequest } = analysis.graph;
  const messageHandlers: Provider[] = [];
  for (const provider of perRequest) {
    yield* checkCallers(provider);
    const routes = routesOf(provider);
    if (routes.some(({ decoration }) => decoration.package === '@nestjs/microservices'))
      messageHandlers.push(provider);
  }
  yield* checkDurableTrees(perRequest);
  for (const provider of [...closure(messageHandlers, needsOf)].filter(injectsRequest)) {
    const message = `${provider.name} gets Nest's context of a message as REQUEST, which has another shape here.`;
    yield { provider, node: provider.node, message, keeps: [provider] };
  }
  const resolvers = [...perRequest].filter(isResolver);
  for (const provider of [...closure(resolvers, needsOf)].filter(injectsRequest)) {
    const message = `${provider.name} gets the GraphQL context as REQUEST.`;
    yield { provider, node: provider.node, message, needsOwnInstance: true };
  }
}

/** Nest shares a class among a tenant's requests once all that makes it per-request is durable. */
function* checkDurableTrees(perRequest: ReadonlySet<Provider>): Iterable<Finding> {
  const durable = [...perRequest].filter(({ isDurable }) => isDurable);
  const above = closure(durable, ({ dependents }) => dependents);
  for (const provider of above) {
    const other = needsOf(provider).find((each) => perRequest.has(each) && !above.has(each));
    if (!other || provider.isDurable) continue;
    const message = `${provider.name} would become durable, and be shared among users, if ${other.name} moved.`;
    yield { provider, node: provider.node, message, keepsTreeOf: [provider] };
  }
}

function* checkCallers(provider: Provider): Iterable<Finding> {
  const { type, name, node, dependents, role } = provider;
  const tree = (message: string, at = node): Finding => {
    return { provider, node: at, message, keepsTreeOf: [provider] };
  };
  if (provider.isDurable) yield tree(`${name} is durable. Move it to a keyedScope() by hand.`);
  if (isGateway(provider)) yield tree(`${name} is a gateway, which Nest builds for each client.`);
  if (role === 'library') yield tree(`${name} builds a package's providers for each request.`);
  if (!type) return;
  const decorations = [...type.allDecorations, ...type.members.flatMap((each) => each.decorations)];
  const isUnused = dependents.length === 0 && role === 'provider' && !isResolver(provider);
  const foreign = decorations.find((each) => mayCall(each, isUnused));
  if (!foreign) return;
  const message = `${name} has @${foreign.name}, through which it may be called outside a request.`;
  const isSure = isUnused || foreign.package.startsWith('@nestjs/');
  if (isSure) yield tree(message, foreign.node);
  else if (role !== 'controller')
    yield { provider, node: foreign.node, message, keeps: [provider] };
}

function mayCall(decoration: Decoration, isUnused: boolean): boolean {
  const { package: from, name } = decoration;
  if (from === OWN_PACKAGE || name.startsWith('Inject') || isHandlerDecoration(decoration))
    return false;
  // Jobs and listeners have a check of their own.
  if (from === '@nestjs/schedule' || from === '@nestjs/event-emitter') return false;
  // Metadata on a class that nothing injects is there for some code to discover.
  if (from === CUSTOM || (from === COMMON && name === 'SetMetadata')) return isUnused;
  return name === 'createDecorator' ? isUnused : !PASSIVE_PACKAGES.test(from);
}

/** `moduleRef.resolve()` builds new instances, where a proxy would give the caller's. */
function* checkManualContexts({ graph, checker }: Analysis): Iterable<Finding> {
  const { landmarks, evaluator, contextual } = graph;
  if (contextual.size === 0) return;
  const byKey = new Map<string | undefined, Provider[]>();
  for (const provider of contextual) syntax.addTo(byKey, provider.key, provider);
  const registrations = landmarks.callsOf('registerRequestByContextId');
  for (const node of registrations) {
    const message = `${syntax.excerpt(node)} sets a request that beans do not see.`;
    yield { kind: 'manual-context', node, message };
  }
  for (const node of landmarks.callsOf('resolve', 'create')) {
    const [token, contextId] = node.arguments;
    if (!token || !syntax.isAccess(node.expression)) continue;
    const receiver = node.expression.expression;
    const isDeclared = isInjector(checker, receiver);
    if (!isDeclared && !mayBeInjector(checker, receiver)) continue;
    const tokens = itemsOf(evaluator.evaluate(token));
    const keys = tokens.map(keyOf);
    const isComputed = keys.includes(undefined);
    // Of a receiver whose type is not known, only `resolve(SomeProvider)` says enough.
    if (!isDeclared && (syntax.calledName(node) !== 'resolve' || isComputed)) continue;
    const targets = isComputed
      ? [...contextual].filter((each) => mayBeToken(checker.getTypeAtLocation(token), each))
      : keys.flatMap((key) => byKey.get(key) ?? []);
    if (targets.length === 0) continue;
    const owner = syntax.enclosingFunction(node);
    const registers = registrations.some((each) => syntax.enclosingFunction(each) === owner);
    if (!registers && isOfCurrentRequest(checker, contextId)) {
      const message = `${syntax.excerpt(node)} gets the instance of the current request.`;
      // It may run in a guard, where an async bean is not ready.
      const reached = [...closure(targets, needsOf)];
      yield { node, message, keeps: reached.filter(({ factory }) => factory) };
    } else {
      const what = isComputed ? 'any provider' : targets[0]!.name;
      const message = `${syntax.excerpt(node)} builds ${what} in a context of its own, where a bean would be the caller's.`;
      yield { kind: 'manual-context', node, message, keepsTreeOf: targets };
    }
  }
}

/** A computed token that is a string or symbol is no class. */
function mayBeToken(type: TS.Type, provider: Provider): boolean {
  const { StringLike, ESSymbolLike } = ts.TypeFlags;
  const parts = type.isUnion() ? type.types : [type];
  const isName = parts.every(({ flags }) => flags & (StringLike | ESSymbolLike));
  return !isName || provider.definition !== undefined;
}

/** A ModuleRef or an application, by its type, or with no node_modules by how it is declared. */
function isInjector(checker: TS.TypeChecker, receiver: TS.Expression): boolean {
  const node = syntax.unwrap(receiver);
  if (/moduleRef$/i.test(node.getText())) return true;
  const known = checker.getTypeAtLocation(node).getNonNullableType();
  if (known.getProperty('registerRequestByContextId')) return true;
  const declaration = checker.getSymbolAtLocation(node)?.valueDeclaration;
  if (!declaration) return false;
  const { type, initializer } = declaration as Partial<TS.VariableDeclaration>;
  const text = (type ?? initializer)?.getText() ?? '';
  return RESOLVER_TYPES.test(text) || text.startsWith('await NestFactory.');
}

function mayBeInjector(checker: TS.TypeChecker, receiver: TS.Expression): boolean {
  return (checker.getTypeAtLocation(receiver).flags & ts.TypeFlags.Any) !== 0;
}

function isOfCurrentRequest(
  checker: TS.TypeChecker,
  contextId: TS.Expression | undefined,
): boolean {
  const declaration = contextId && checker.getSymbolAtLocation(contextId)?.valueDeclaration;
  const isVariable = declaration && ts.isVariableDeclaration(declaration);
  const source = isVariable ? declaration.initializer : contextId;
  if (!source || !ts.isCallExpression(source) || syntax.calledName(source) !== 'getByRequest')
    return false;
  // Given a job or a payload, getByRequest() makes a new context.
  return /^(this\.)?(req|request)$|\.getRequest\b/.test(source.arguments[0]?.getText() ?? '');
}
