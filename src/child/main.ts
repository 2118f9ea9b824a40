// The program that every child runs. The build bundles it into one script, which `boot.ts` starts.
import type { Script } from 'node:vm';
import { ignore } from '../base/errors.js';
import { BOOTING } from '../platform/inherited.js';
import { Host } from './host.js';
import { warmUp } from './warm-up.js';

/** The compiled script of this bundle. It is a parameter of the function that the build wraps the bundle in. */
declare const script: Script;

const role = process.env[BOOTING];
delete process.env[BOOTING];
// The arguments only reserve space for the process title. Served code that parses `process.argv` should not see them.
process.argv.length = 2;
new Host(script);
if (role === 'spare') warmUp().catch(ignore);
