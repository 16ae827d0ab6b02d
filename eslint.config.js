import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

const LAYERS = ['cli', 'server', 'workers', 'simulator', 'store', 'core'];
const DATABASE_PACKAGES = { regex: '^(pg|bullmq|ioredis|@prisma/.*)$', message: 'Only store/ reaches the database.' };
const IO_MODULES = { regex: '^node:(fs|net|http|https|child_process|dgram)', message: 'core/ does no I/O.' };
const DASHBOARD = 'dashboard/**/*.{ts,tsx}';

/** Forbids the files under `folder` every layer but `allowed`, and the `inner` folders of their own layer. */
function importsOf(folder, { allowed, inner = [], also = [DATABASE_PACKAGES] }) {
  const own = folder.split('/')[0];
  const forbidden = [...LAYERS.filter((layer) => layer !== own && !allowed.includes(layer)), ...inner];
  const direction = {
    regex: `^(\\.\\./)+(workers/)?(${forbidden.join('|')})/`,
    message: `Imports go one way: ${folder} may not use this folder. See docs/architecture.md.`,
  };
  return {
    files: [`${folder}/**/*.ts`],
    rules: { 'no-restricted-imports': ['error', { patterns: [direction, ...also] }] },
  };
}

export default defineConfig(
  { ignores: ['dist', 'store/generated'] },
  js.configs.recommended,
  typescript.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: [...LAYERS.map((layer) => `${layer}/**/*.ts`), DASHBOARD],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/no-misused-promises': 'error',
      '@typescript-eslint/switch-exhaustiveness-check': ['error', { considerDefaultExhaustiveForUnions: true }],
    },
  },
  {
    files: [DASHBOARD],
    rules: {
      '@typescript-eslint/no-restricted-imports': [
        'error',
        {
          patterns: [
            {
              regex: '^(\\.\\./)+core/(?!(phases|roles)\\.js$)',
              allowTypeImports: true,
              message: 'The dashboard takes only types from core/, but for its phases and roles.',
            },
            {
              regex: `^(node:|(\\.\\./)+(${LAYERS.filter((layer) => layer !== 'core').join('|')})/)`,
              message: 'The dashboard uses only the public API.',
            },
          ],
        },
      ],
    },
  },
  importsOf('core', { allowed: [], also: [DATABASE_PACKAGES, IO_MODULES] }),
  importsOf('store', { allowed: ['core'], also: [] }),
  importsOf('simulator', { allowed: ['core'] }),
  importsOf('server', { allowed: ['store', 'core'] }),
  importsOf('workers', { allowed: ['store', 'core'] }),
  importsOf('workers/session', { allowed: ['core'], inner: ['slot'] }),
  importsOf('workers/bootloaders', { allowed: ['core'], inner: ['slot', 'session'] }),
  importsOf('workers/links', { allowed: ['core'], inner: ['slot', 'session', 'bootloaders'] }),
);
