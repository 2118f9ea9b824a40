import { IS_WINDOWS } from '../runtime.js';
import type { Usage } from '../types.js';
import { unixUsage } from '../unix/usage.js';
import { windowsUsage } from '../windows/usage.js';

export const usage: Usage = IS_WINDOWS ? windowsUsage : unixUsage;
