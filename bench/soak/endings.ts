const ENDINGS = ['commit', 'throw', 'savepoint', 'caught', 'straggler'] as const;

/** How the transaction of the request with that mark goes. Client and server both work it out. */
export function endingOf(mark: string): (typeof ENDINGS)[number] {
  return ENDINGS[Number(mark.slice(1)) % ENDINGS.length]!;
}

/** The steps whose rows that transaction must leave. */
export function storedBy(mark: string): string[] {
  const stored = { commit: ['first', 'second'], savepoint: ['first'], straggler: ['first'] };
  return stored[endingOf(mark) as keyof typeof stored] ?? [];
}
