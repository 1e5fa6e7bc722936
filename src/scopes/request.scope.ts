import type { BeanScope } from '../beans/bean-scope.js';
import { storeOf } from '../beans/store/bean-store.js';

/** One instance per context, disposed at its end. */
export const requestScope: BeanScope = {
  name: 'request',
  shared: false,
  storeFor: (frame, bean) => (frame?.context ? storeOf(frame.context) : bean.storeOutsideContexts),
};
