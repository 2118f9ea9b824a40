import { IS_WINDOWS } from '../runtime.js';
import type { OwnProcess } from '../types.js';
import { unixOwnProcess } from '../unix/own-process.js';
import { windowsOwnProcess } from '../windows/own-process.js';

export const ownProcess: OwnProcess = IS_WINDOWS ? windowsOwnProcess : unixOwnProcess;
