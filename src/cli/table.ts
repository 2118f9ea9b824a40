import type { Command } from './command.js';

interface Entry {
  summary: string;
  load(): Promise<{ command: Command }>;
}

/** Every command, in the order of `--help`. Only the one that runs is loaded. */
export const commands: ReadonlyMap<string, Entry> = new Map<string, Entry>([
  ['serve', { summary: 'Serve a module, and print its address', load: () => import('./commands/serve.js') }],
  ['call', { summary: 'Call a method or read a field, and print JSON', load: () => import('./commands/call.js') }],
  ['repl', { summary: 'Use a served object from a JavaScript prompt', load: () => import('./commands/repl.js') }],
  ['space', { summary: 'Use a tuple space from a JavaScript prompt', load: () => import('./commands/space.js') }],
  ['services', { summary: "List and check a cluster's services", load: () => import('./commands/services.js') }],
  ['jobs', { summary: "List a cluster's queues, and retry or cancel jobs", load: () => import('./commands/jobs.js') }],
  ['stop', { summary: 'End a server of this command in good order', load: () => import('./commands/stop.js') }],
  ['ps', { summary: "List this user's live workers", load: () => import('./commands/ps.js') }],
]);
