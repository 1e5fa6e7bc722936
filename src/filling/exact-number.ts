/** The number that decimal text stands for, or `undefined` if a double would only come near it. */
export function exactNumber(text: string): number | undefined {
  const [, sign, whole, fraction = ''] =
    /^([+-]?)(\d{1,32})(?:\.(\d{1,32}))?$/.exec(text.trim()) ?? [];
  if (whole === undefined) return undefined;
  const value = Number(`${whole}.${fraction}0`);
  const exact =
    value <= Number.MAX_SAFE_INTEGER &&
    trimZeros(decimalOf(value)) === trimZeros(`${whole}.${fraction}`);
  if (!exact) return undefined;
  return sign === '-' && value !== 0 ? -value : value;
}

/** The shortest text for `value`, with a point and no exponent. */
function decimalOf(value: number): string {
  const [digits, exponent] = String(value).split('e-') as [string, string?];
  if (exponent) return `0.${'0'.repeat(Number(exponent) - 1)}${digits.replace('.', '')}`;
  return digits.includes('.') ? digits : `${digits}.`;
}

function trimZeros(decimal: string): string {
  return decimal.replace(/^0+|0+$/g, '');
}
