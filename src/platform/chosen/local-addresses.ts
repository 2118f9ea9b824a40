import { IS_WINDOWS } from '../runtime.js';
import type { LocalAddresses } from '../types.js';
import { unixAddresses } from '../unix/local-addresses.js';
import { windowsAddresses } from '../windows/local-addresses.js';

export const localAddresses: LocalAddresses = IS_WINDOWS ? windowsAddresses : unixAddresses;
