// The program that every child runs, once `boot.ts` has opened the library.
import { ignore } from '../base/errors.js';
import { BOOTING } from '../platform/inherited.js';
import { Host } from './host.js';
import { warmUp } from './warm-up.js';

export function startHost(): void {
  const role = process.env[BOOTING];
  delete process.env[BOOTING];
  // The arguments only reserve space for the process title. Served code that parses `process.argv` should not see them.
  process.argv.length = 2;
  new Host();
  if (role === 'spare') warmUp().catch(ignore);
}
