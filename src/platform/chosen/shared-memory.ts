import { IS_WINDOWS } from '../runtime.js';
import type { SharedMemory } from '../types.js';
import { unixSharedMemory } from '../unix/shared-memory.js';
import { windowsSharedMemory } from '../windows/shared-memory.js';

export const sharedMemory: SharedMemory = IS_WINDOWS ? windowsSharedMemory : unixSharedMemory;
