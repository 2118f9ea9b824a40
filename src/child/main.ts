// The program that every child runs. The build bundles it into one script, which `boot.ts` starts.
import type { Script } from 'node:vm';
import { ignore } from '../base/errors.js';
import { BOOTING } from '../platform/inherited.js';
import { Host } from './host.js';
import { warmUp } from './warm-up.js';

/** This very program, given to it by the function that the build wraps it in. */
declare const script: Script;

const role = process.env[BOOTING];
delete process.env[BOOTING];
// The arguments only made room for the title, and served code that parses them should find none.
process.argv.length = 2;
new Host(script);
if (role === 'spare') warmUp().catch(ignore);
