import { type AttributeKey, createAttributeKey, type RequestContext } from 'nestjs-spring-scopes';
import { expectTypeOf } from 'vitest';

declare const context: RequestContext;
const locale = createAttributeKey<'en' | 'fr'>('locale');

expectTypeOf(context.getAttribute(locale)).toEqualTypeOf<'en' | 'fr' | undefined>();
expectTypeOf(context.getAttribute('locale')).toBeUnknown();
expectTypeOf(context.getAttribute<number>('count')).toEqualTypeOf<number | undefined>();

context.setAttribute(locale, 'fr');
context.setAttribute('anything', { at: 'all' });
context.removeAttribute(locale);

// @ts-expect-error: the value does not widen the key's type.
context.setAttribute(locale, 'de');
// @ts-expect-error: a key cannot be read as another type.
context.getAttribute<number>(locale);
// @ts-expect-error: keys of different types are not interchangeable.
const _count: AttributeKey<number> = locale;
