import { HAS_PIPE_THREAD } from '../runtime.js';
import type { Pipes } from '../types.js';
import { unixPipes } from '../unix/pipes.js';
import { windowsPipes } from '../windows/pipes.js';

export const pipes: Pipes = HAS_PIPE_THREAD ? windowsPipes : unixPipes;
