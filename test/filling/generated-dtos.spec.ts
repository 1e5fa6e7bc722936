import { PartialType } from '@nestjs/mapped-types';
import { Expose, plainToInstance, Transform, Type } from 'class-transformer';
import { Allow, IsObject, IsString, ValidateNested } from 'class-validator';
import fc from 'fast-check';
import { fromUser, InjectValue } from 'nestjs-spring-scopes';
import { expect, it } from 'vitest';
import { onBothAdapters } from '../support/app.js';
import { serve } from './support.js';

const flag = fc.boolean();
const level = fc.record({
  link: fc.constantFrom('one', 'array', 'dictionary', 'chosen', 'transformed'),
  derive: fc.constantFrom('none', 'extends', 'partial'),
  alias: flag,
  setter: flag,
  preset: flag,
  forged: flag,
});
type Level = typeof level extends fc.Arbitrary<infer T> ? T : never;
const options = fc.record({
  whitelist: flag,
  forbidNonWhitelisted: flag,
  transform: flag,
  transformOptions: fc.record({ enableImplicitConversion: flag, excludeExtraneousValues: flag }),
});

/** A DTO class with one nested class for each further level, and a body for it. */
function generate([{ link, derive, alias, setter, preset, forged }, ...rest]: any[]): {
  type: any;
  body: any;
} {
  class Dto {
    ownerId = preset ? 'preset' : undefined;
    set owner(value: string) {
      if (value) this.ownerId = value;
    }
  }
  const on = (name: string, type: unknown, ...decorators: any[]) =>
    Reflect.decorate([...decorators, Reflect.metadata('design:type', type)], Dto.prototype, name);
  on(
    'ownerId',
    String,
    InjectValue(fromUser('id')),
    IsString(),
    ...(alias ? [Expose({ name: 'owner_id' })] : []),
  );
  if (setter) on('owner', String, Allow());
  const body: any = {
    ...(forged && { ownerId: 'bob' }),
    ...(forged && alias && { owner_id: 'bob' }),
    ...(setter && { owner: 'bob' }),
  };
  if (rest.length > 0) {
    const inner = generate(rest);
    const typed = Type(() => inner.type);
    const [type, value, ...decorators] = {
      one: [inner.type, inner.body, typed, ValidateNested()],
      array: [Array, [inner.body, inner.body], typed, ValidateNested({ each: true })],
      dictionary: [Object, { a: inner.body }, typed, IsObject()],
      chosen: [
        Object,
        inner.body,
        Type((given) => (given ? inner.type : Object)),
        ValidateNested(),
      ],
      transformed: [
        Object,
        inner.body,
        Transform(({ obj }) => plainToInstance(inner.type, obj.next)),
        ValidateNested(),
      ],
    }[link as Level['link']];
    on('next', type, Expose(), ...decorators);
    body.next = value;
  }
  return {
    type: derive === 'none' ? Dto : derive === 'extends' ? class extends Dto {} : PartialType(Dto),
    body,
  };
}

function ownersIn(value: any, [{ link }, ...rest]: any[]): unknown[] {
  const own = ['ownerId', 'owner_id'].map((key) => value[key]).filter((each) => each !== undefined);
  const next =
    rest.length === 0 ? [] : link === 'dictionary' ? [value.next.a] : [value.next].flat();
  // With excludeExtraneousValues, class-transformer empties a dictionary.
  return [
    ...(own.length > 0 ? own : ['missing']),
    ...next.filter(Boolean).flatMap((each) => ownersIn(each, rest)),
  ];
}

onBothAdapters('generated DTOs, pipes and bodies', (adapter) => {
  it("give the handler the server's value", async () => {
    const pipes = fc.option(options, { nil: undefined, freq: 6 });
    const cases = fc.sample(fc.tuple(fc.array(level, { minLength: 1, maxLength: 3 }), pipes), {
      seed: adapter === 'express' ? 12 : 13,
      numRuns: 100,
    });
    let served = 0;
    for (const [levels, pipe] of cases) {
      // class-transformer builds no class inside a dictionary, so no @Transform() runs there.
      const start = pipe ? levels.findIndex(({ link }) => link === 'dictionary') : 0;
      if (start >= 0 && levels.slice(start, -1).some(({ link }) => link === 'transformed'))
        continue;
      const { type, body } = generate(levels);
      const { take, close } = await serve(adapter, type, pipe);
      const argument = await take(body);
      await close();
      const owners =
        typeof argument === 'string' ? [argument] : [...new Set(ownersIn(argument, levels))];
      expect(owners, JSON.stringify({ levels, pipe })).toEqual(['ann']);
      served++;
    }
    expect(served).toBeGreaterThan(80);
  }, 120_000);
});
