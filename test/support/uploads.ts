import { FileInterceptor } from '@nestjs/platform-express';
import type { Adapter } from './app.js';

/** Each adapter's own upload interceptor. Fastify has one from Nest 12 on. */
export async function fileInterceptorFor(adapter: Adapter) {
  if (adapter === 'express') return FileInterceptor;
  const entry = '@nestjs/platform-fastify/multipart';
  const multipart = await import(/* @vite-ignore */ entry).catch(() => undefined);
  return multipart?.FileInterceptor as typeof FileInterceptor | undefined;
}

/** The body and headers of an upload. */
export async function multipart(fields: Record<string, string | Buffer>) {
  const form = new FormData();
  for (const [name, value] of Object.entries(fields)) {
    if (typeof value === 'string') form.append(name, value);
    else form.append(name, new Blob([new Uint8Array(value)]), 'upload.bin');
  }
  const encoded = new Response(form);
  return [
    Buffer.from(await encoded.arrayBuffer()),
    { 'content-type': encoded.headers.get('content-type')! },
  ] as const;
}
