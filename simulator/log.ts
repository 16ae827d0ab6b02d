export type EraseTarget = number[] | 'all' | 'bank1' | 'bank2';

/** A command as the bootloader understood it. One that it turned down is `refused`, whatever it was. */
export type LogEntry =
  | { command: 'sync'; baud: number }
  | { command: 'get' | 'get-version' | 'get-id' | 'write-unprotect' | 'readout-protect' | 'readout-unprotect' }
  | { command: 'read' | 'write' | 'checksum'; address: number; length: number }
  | { command: 'go'; address: number }
  | { command: 'erase'; pages: EraseTarget }
  | { command: 'write-protect'; sectors: number[] }
  | { command: 'query' | 'get-uid' | 'get-level' | 'blank-check' }
  | { command: 'set-baud'; baud: number }
  | { command: 'set-base'; address: number }
  | { command: 'set-level'; level: number }
  | { command: 'erase-eeprom'; address: number; length: number }
  | { command: 'special'; opcode: number; data: number[] }
  | { command: 'extended-special'; opcode: number; data: number[]; extra: number[] }
  | { command: 'refused'; opcode: number; address?: number };
