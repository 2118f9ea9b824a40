/** Opens Node's debugger on a free loopback port, and returns the port. Node prints the address on standard error. */
export function openDebugger(): number {
  const inspector = process.getBuiltinModule('node:inspector');
  if (!inspector.url()) inspector.open(0, '127.0.0.1');
  return Number(/:(\d+)\//.exec(inspector.url() ?? '')?.[1]);
}

/** Node would otherwise not exit until the debugger's client has left. */
export function closeDebugger(): void {
  process.getBuiltinModule('node:inspector').close();
}
