import { exactNumber } from './exact-number.js';

/** How text becomes the declared type of a field. `read` gives `undefined` for unclear text. */
export interface TextConversion {
  readonly expected: string;
  read(text: string): unknown;
}

const BOOLEANS = new Map(Object.entries({ true: true, false: false, 1: true, 0: false }));
const ISO_DATE = /^(\d{4}-\d\d-\d\d)(?:T\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?(?:Z|[+-]\d\d:\d\d))?$/;

function readDate(given: string): Date | undefined {
  const text = given.toUpperCase();
  const date = new Date(text);
  if (Number.isNaN(date.getTime())) return undefined;
  const day = ISO_DATE.exec(text)?.[1];
  // JavaScript reads 30 February as a day in March.
  const exact = day
    ? new Date(day).toJSON()?.startsWith(day)
    : date.toUTCString().toUpperCase() === text;
  return exact ? date : undefined;
}

const CONVERSIONS = new Map<unknown, TextConversion>([
  [Number, { expected: 'an exact decimal number', read: exactNumber }],
  [Boolean, { expected: 'true or false', read: (text) => BOOLEANS.get(text.toLowerCase()) }],
  [Date, { expected: 'an ISO 8601 date, with an offset if it has a time', read: readDate }],
  [
    BigInt,
    {
      expected: 'a whole decimal number',
      read: (text) => (/^[+-]?\d{1,1000}$/.test(text) ? BigInt(text) : undefined),
    },
  ],
]);

export function conversionTo(type: unknown): TextConversion | undefined {
  return CONVERSIONS.get(type);
}
