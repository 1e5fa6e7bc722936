import type { Type } from '@nestjs/common';
import { type ClassTransformOptions, instanceToPlain, plainToInstance } from 'class-transformer';
import { randomUUID } from 'node:crypto';
import { types } from 'node:util';
import { isObject } from '../support/awaitable.js';
import type { Method } from '../support/wrap-method.js';

/** The options of Nest's class serializer. */
export interface SerializerOptions extends ClassTransformOptions {
  readonly type?: Type;
  /** The application's own copy of class-transformer, which alone knows its decorators. */
  readonly transformerPackage?: {
    classToPlain: Transform;
    plainToInstance: typeof plainToInstance;
  };
}

type Transform = (value: unknown, options?: ClassTransformOptions) => unknown;

type Members = Record<PropertyKey, unknown>;

/** Plain data in which both class-transformer's decorators and each `toJSON()` have had their say. */
export function toPlain(result: unknown, options: SerializerOptions): unknown {
  if (!isObject(result)) return result;
  const { type, transformerPackage } = options;
  const toInstance = transformerPackage?.plainToInstance ?? plainToInstance;
  const conversion = new Conversion(
    (value) => (transformerPackage?.classToPlain ?? instanceToPlain)(value, options),
    options.strategy === 'excludeAll' || options.excludeExtraneousValues === true,
  );
  const convert = (value: unknown): unknown => {
    if (!type || !isObject(value) || value instanceof type) return conversion.of(value);
    // The type's decorators are meant for what toJSON() gives, too.
    const source = typeof value.toJSON === 'function' ? conversion.of(value) : value;
    return conversion.of(source, (view) => toInstance(type, view));
  };
  const plain = type && Array.isArray(result) ? result.map(convert) : convert(result);
  // An adapter would send the bare string of a value object as text, and not as JSON.
  return isObject(plain) ? plain : { toJSON: () => plain };
}

const WAS_READ = new Error('The property was read.');

/**
 * class-transformer ignores `toJSON()`, and copies an object's fields, hidden ones too. So it is
 * shown views of the objects, in which one with `toJSON()` has only a marker for a field. Each
 * marker in its output is then replaced by what that `toJSON()` gives.
 */
class Conversion {
  readonly #marker = randomUUID();
  readonly #marked: Members[] = [];
  readonly #views = new Map<unknown, unknown>();
  readonly #originals = new Map<unknown, unknown>();

  constructor(
    private readonly transform: Transform,
    private readonly exposedOnly: boolean,
  ) {}

  /** `prepare` may copy the view, markers and all, before it is transformed. */
  of(value: unknown, prepare = (view: unknown): unknown => view): unknown {
    return this.#replaceMarkers(this.transform(prepare(this.#viewOf(value))));
  }

  #viewOf(value: unknown): unknown {
    if (!isObject(value) || ArrayBuffer.isView(value) || types.isPromise(value)) return value;
    if (!this.#views.has(value)) this.#views.set(value, this.#createView(value));
    return this.#views.get(value);
  }

  #createView(value: Members): unknown {
    const view = (each: unknown): unknown => this.#viewOf(each);
    const custom = typeof value.toJSON === 'function' && value.toJSON !== Date.prototype.toJSON;
    // class-transformer copies these by their contents, and would miss a marker.
    const builtIn = [Array, Set, Map, Date].some((type) => value instanceof type);
    const json = custom && builtIn ? (value.toJSON as Method)('') : value;
    if (json !== value) return view(json);
    if (Array.isArray(value)) return Array.from(value, view);
    if (types.isSet(value)) return new Set(Array.from(value, view));
    if (types.isMap(value)) return new Map(Array.from(value, ([key, each]) => [key, view(each)]));
    if (types.isDate(value)) return value;
    if (!custom) return this.#proxyOf(value, dataKeysOf(value));
    const members = new Map<PropertyKey, unknown>([[this.#marker, this.#marked.push(value) - 1]]);
    // Its class has its say later, unless the options let only what a class exposes through.
    if (!this.exposedOnly) members.set('constructor', Object);
    return this.#proxyOf(value, [this.#marker], members);
  }

  /** Lists only `listed`. All members stay readable, since a `@Transform()` may use any of them. */
  #proxyOf(original: Members, listed: string[], members = new Map<PropertyKey, unknown>()): object {
    const keys = new Set(listed);
    const proxy = new Proxy(
      {},
      {
        ownKeys: () => listed,
        getOwnPropertyDescriptor: (_target, key) =>
          keys.has(key as string) ? { configurable: true, enumerable: true } : undefined,
        getPrototypeOf: () => Reflect.getPrototypeOf(original),
        has: (_target, key) => key in original,
        get: (_target, key): unknown => {
          if (!members.has(key)) members.set(key, this.#memberOf(original, key));
          return members.get(key);
        },
        set: (_target, key, value): boolean => Boolean(members.set(key, value)),
      },
    );
    this.#originals.set(proxy, original);
    return proxy;
  }

  /** Getters and methods run on the object itself, or its `#private` members would be missing. */
  #memberOf(original: Members, key: PropertyKey): unknown {
    const member = original[key];
    if (key === 'constructor') return member ?? Object;
    if (typeof member !== 'function') return this.#viewOf(member);
    const unwrap = (each: unknown): unknown => this.#originals.get(each) ?? each;
    return (...args: unknown[]) =>
      this.#viewOf((member as Method).apply(original, args.map(unwrap)));
  }

  #replaceMarkers(plain: unknown): unknown {
    if (!isObject(plain) || ArrayBuffer.isView(plain)) return plain;
    if (Object.hasOwn(plain, this.#marker))
      return this.#jsonOf(this.#marked[plain[this.#marker] as number]!);
    for (const key of Object.keys(plain)) plain[key] = this.#replaceMarkers(plain[key]);
    return plain;
  }

  #jsonOf(original: Members): unknown {
    const json = (original.toJSON as Method)('');
    if (!isObject(json) || Array.isArray(json) || types.isDate(json)) return this.of(json);
    // As in JSON.stringify(), a toJSON() of the result is not called.
    const plain = this.transform(this.#proxyOf(json, dataKeysOf(json))) as Members;
    // A field that toJSON() has passed on as it is still gets its @Transform(), which may mask it.
    const passedOn = new Set(Object.keys(plain).filter((key) => json[key] === original[key]));
    const transformed = this.transform(this.#proxyOf(original, [...passedOn])) as Members;
    for (const key of Object.keys(plain)) {
      if (passedOn.has(key) && Object.hasOwn(transformed, key)) plain[key] = transformed[key];
      else if (this.#excludes(original, key)) delete plain[key];
    }
    return this.#replaceMarkers(plain);
  }

  /** class-transformer reads an object's own properties first, and never one that it leaves out. */
  #excludes({ constructor }: Members, key: string): boolean {
    const probe = Object.create({ constructor }) as object;
    const get = (): never => {
      throw WAS_READ;
    };
    try {
      this.transform(Object.defineProperty(probe, key, { get, enumerable: true }));
      return true;
    } catch (error) {
      return error !== WAS_READ;
    }
  }
}

/** JSON leaves a function out, where class-transformer would call it. */
function dataKeysOf(holder: object): string[] {
  return Object.keys(holder).filter(
    (key) => typeof Reflect.getOwnPropertyDescriptor(holder, key)?.value !== 'function',
  );
}
