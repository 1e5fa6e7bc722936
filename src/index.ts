export { ScopeModule } from './scope.module.js';
export type { ScopeModuleOptions } from './scope-module.options.js';

export { type AttributeKey, createAttributeKey } from './context/attribute-key.js';
export type { Awaitable } from './support/awaitable.js';
export { Background, runInBackground } from './context/running/background.js';
export { type BackgroundCallback, bindInBackground } from './context/running/bind-in-background.js';
export { BeanStore } from './beans/store/bean-store.js';
export { bindToScope } from './context/running/bind-to-scope.js';
export type { CachedBody } from './body/cached-body.js';
export {
  BeanNotReadyError,
  ScopeEndedError,
  ScopeError,
  ScopeNotActiveError,
} from './support/errors.js';
export { RequestCached } from './context/request-cached.decorator.js';
export {
  type CurrentUserResolver,
  type Outcome,
  RequestContext,
  type RequestLike,
  type ResponseLike,
} from './context/request-context.js';
export { RequestContextHolder } from './context/request-context.holder.js';
export {
  runInRequestScope,
  type RunOptions,
  WithRequestScope,
} from './context/running/run-in-request-scope.js';
export { type ContextSnapshot, snapshotContext } from './context/snapshot.js';

export { ApplicationBeans } from './beans/application-beans.js';
export { type CustomScope, provideScope, type UnsharedScope } from './scopes/custom.scope.js';
export { ScopeLocal } from './context/scope-local.js';
export { keyedScope, type KeyedScopeOptions } from './scopes/keyed.scope.js';
export { InjectProvider, ObjectProvider } from './beans/object-provider.js';
export {
  ConnectionScope,
  type OnScopeDestroy,
  type OnScopeInit,
  PrototypeScope,
  RefreshScope,
  RequestScope,
  Scoped,
  type ScopeOptions,
  SessionScope,
} from './scopes/scope.decorators.js';
export {
  type ScopedProvider,
  scopedProvider,
  type ScopedProviderOptions,
} from './scopes/scoped-provider.js';
export { SCOPE_KEY } from './beans/tokens.js';

export { BodyType } from './routes/body/body-parameters.js';
export { ControllerAdvice, type ControllerAdviceOptions } from './routes/controller-advice.js';
export type { HandlerMethod, MethodParameter } from './routes/handler-method.js';
export { Preload } from './routes/preload.js';

export type {
  HttpInputMessage,
  RequestBodyAdvice,
  ResponseBodyAdvice,
} from './advice/body-advice.js';

export { type FillOptions, InjectId, InjectValue } from './filling/inject-value.decorator.js';
export {
  fromAttribute,
  fromHeader,
  fromParam,
  fromProvider,
  fromRequestId,
  fromUser,
  fromUuid,
  type ValueSource,
} from './filling/value-sources.js';

export { createArgumentDecorator, type Pipe } from './arguments/argument-binding.js';
export {
  ArgumentResolver,
  type HandlerMethodArgumentResolver,
} from './arguments/argument-resolver.js';
export {
  type ArgumentOptions,
  CurrentUser,
  RequestAttribute,
  SessionAttribute,
} from './arguments/built-in-arguments.js';
export {
  InjectRequest,
  InjectResponse,
  InjectScopeKey,
  InjectSession,
} from './arguments/inject.decorators.js';
export { type BindingResult, Resolve, type ResolveOptions } from './arguments/resolve.decorator.js';

export { type ErrorType, ExceptionHandler } from './exceptions/exception-handler.decorator.js';
export { type ProblemDetails, ProblemDetailsFilter } from './exceptions/problem-details.filter.js';
export { RequestBodyExceptionFilter } from './exceptions/request-body-exception.filter.js';

export type {
  CustomSessionState,
  SessionBeanChange,
  SessionBeanStore,
  StoredBeanState,
  StoredSession,
} from './session/session-bean-store.js';
export { endSessionBeans, saveSessionBeans } from './session/session-functions.js';
export { SessionLock } from './session/session-locks.js';
export type { SessionOptions } from './session/session-options.js';

export type { MessageRequest } from './platforms/microservices/microservices.js';
export type { SocketRequest } from './platforms/websockets/socket-connection.js';
