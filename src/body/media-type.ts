export type BodyKind = 'json' | 'form' | 'xml' | 'text' | 'multipart' | 'other';

export function mediaTypeOf(contentType: string | undefined): string {
  const end = contentType?.indexOf(';') ?? -1;
  return (end < 0 ? (contentType ?? '') : contentType!.slice(0, end)).trim().toLowerCase();
}

export function bodyKindOf(contentType: string | undefined): BodyKind {
  if (contentType === 'application/json') return 'json';
  const type = mediaTypeOf(contentType);
  if (/[/+]json$/.test(type)) return 'json';
  if (/[/+]xml$/.test(type)) return 'xml';
  if (type === 'application/x-www-form-urlencoded') return 'form';
  if (type.startsWith('text/')) return 'text';
  return type.startsWith('multipart/') ? 'multipart' : 'other';
}

export function charsetOf(contentType: string | undefined): string | undefined {
  return /;\s*charset\s*=\s*["']?([\w.:-]+)/i.exec(contentType ?? '')?.[1]?.toLowerCase();
}
