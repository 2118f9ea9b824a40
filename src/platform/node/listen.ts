import type { ListenOptions, Server } from 'node:net';

/** Like `server.listen`, but calls `_listen2` directly, since loading `node:cluster` adds 3% to a child's start. */
export function startListening(server: Server, where: ListenOptions): void {
  const bind: unknown = where.path !== undefined && Reflect.get(server, '_listen2');
  if (typeof bind === 'function') bind.call(server, where.path, -1, -1);
  else server.listen({ ...where, exclusive: true });
}
