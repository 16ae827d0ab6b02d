import { readFileSync } from 'node:fs';
import path from 'node:path';
import { ESLint } from 'eslint';
import { expect, it } from 'vitest';
import { readCustomParts, readStation } from '../../cli/support/files.js';
import { jsonSchemas } from '../../core/json-schemas.js';
import { parseStation } from '../../core/station.js';
import { FLASH, intelHex, noise } from '../support/firmware.js';
import { gangflash, ROOT, scratchFile, scratchFolder } from '../support/processes.js';

const inConfig = (name) => path.join(ROOT, 'config', name);

it.each(Object.entries(jsonSchemas()))(
  'the JSON Schema for %s files is up to date (npm run schemas)',
  (name, schema) => {
    expect(JSON.parse(readFileSync(inConfig(`schemas/${name}.json`), 'utf8'))).toEqual(schema);
  },
);

it('a typed file may quote its numbers and capitalise its keywords', () => {
  const link = { type: ' Serial', path: '/dev/a', baud: '9600.0' };
  expect(parseStation({ station: 'a', slots: [{ name: 1, link }] }, 'file').slots[0].link).toEqual({
    type: 'serial',
    path: '/dev/a',
    baud: 9600,
  });
});

it('the examples are valid', async () => {
  expect((await readStation(inConfig('station.example.yaml'))).station).toBe('line-1');
  expect(await readCustomParts(inConfig('parts.example.yaml'))).toHaveLength(3);
  const folder = scratchFolder();
  scratchFile('bootloader.hex', intelHex([{ address: FLASH, data: noise(100) }]), folder);
  scratchFile('application.bin', noise(100), folder);
  const recipe = scratchFile('recipe.yaml', readFileSync(inConfig('recipe.example.yaml')), folder);
  expect((await gangflash('recipe', 'check', recipe, '--data-dir', folder, '--json')).json.patches).toHaveLength(6);
});

it.each([
  [[{ name: 1 }, { name: '1' }], /slots\[1\].name: two slots/],
  [[{ name: 1 }, { name: 2, link: { type: 'serial', path: '/dev/0' } }], /slots\[1\].link.*already uses/],
  [[{ name: 1, link: { type: 'serial' } }], /slots\[0\].link.path: is required/],
  [Array.from({ length: 257 }, (_, name) => ({ name })), /at most 256 slots/],
])('a bad station file names its key: %#', (slots, message) => {
  expect(() =>
    parseStation(
      { station: 'a', slots: slots.map((slot, i) => ({ link: { type: 'serial', path: `/dev/${i}` }, ...slot })) },
      'file',
    ),
  ).toThrow(message);
});

it.each([
  ['server/server.ts', '../workers/session/session.js'],
  ['workers/session/session.ts', '../../store/database.js'],
  ['workers/links/serial.ts', '../bootloaders/bootloader.js'],
  ['simulator/index.ts', '../workers/links/serial.js'],
  ['core/job.ts', 'node:fs'],
])('the linter keeps %s from importing %s', async (filePath, target) => {
  const onlyImports = {
    cwd: ROOT,
    ruleFilter: ({ ruleId }) => ruleId === 'no-restricted-imports',
    overrideConfig: { languageOptions: { parserOptions: { projectService: false } } },
  };
  const [{ messages }] = await new ESLint(onlyImports).lintText(`import '${target}';`, { filePath });
  expect(messages.map(({ ruleId }) => ruleId)).toEqual(['no-restricted-imports']);
});
