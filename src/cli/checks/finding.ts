import type { Provider } from '../graph/model.js';
import type { TS } from '../project/typescript.js';

/** Each kind of finding, worst first, with the section that lists it and what to do about it. */
export const KINDS = {
  'hidden-rule': [
    'filling',
    'Name the class: @BodyType() on the parameter, or @Type() on the property.',
  ],
  'global-enhancer': [
    'broken',
    'Move what it injects to @RequestScope() or @InjectRequest(), or declare its scope.',
  ],
  'passport-strategy': [
    'broken',
    'Move what it injects to @RequestScope() or @InjectRequest(), so that it is a singleton.',
  ],
  'scheduled-job': [
    'broken',
    'Move what it injects to @RequestScope(), and put @WithRequestScope() on the method.',
  ],
  listener: [
    'broken',
    'Move what it injects to @RequestScope(). A listener then shares the context of its emitter.',
  ],
  'lifecycle-hook': ['broken', 'Make the class a singleton, or move the hook to one.'],
  'mixed-scopes': ['broken', 'Move the request-scoped provider too.'],
  state: ['move', 'Give the class @RequestScope(), unless all requests may share that state.'],
  'factory-result': ['move', 'Return an object that holds the value, such as { user }.'],
  'proxy-test': ['move', 'Test or compare a property of the bean, such as its id.'],
  'manual-context': ['move', 'Use runInRequestScope(work, { request }) in its place.'],
  'kept-reference': [
    'move',
    'Wrap a callback in bindToScope(), and keep values from a bean, never the bean.',
  ],
  'constructor-use': ['move', 'Give the class @RequestScope(), or use the bean in a method.'],
  'early-read': ['move', 'Read the value in a method, where the guards have run.'],
  'unawaited-call': ['move', "Await it, or use runInBackground() or lateAccess: 'allow'."],
  unfollowed: ['unfollowed', 'Check by hand what Nest gets there.'],
} as const;

export type Kind = keyof typeof KINDS;
export type Section = (typeof KINDS)[Kind][0];

/** What a check saw, and what that means for `migrate`. */
export interface Finding {
  /** Without one, it is only a reason for `migrate`, and the audit does not print it. */
  readonly kind?: Kind;
  readonly node: TS.Node;
  readonly message: string;
  readonly provider?: Provider;
  /** `provider` must still be built for each request. */
  readonly needsOwnInstance?: boolean;
  /** These must stay on Nest's scope. */
  readonly keeps?: readonly Provider[];
  /** These must stay, and so must all that they inject. */
  readonly keepsTreeOf?: readonly Provider[];
}
