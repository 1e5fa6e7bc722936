// Compares the built package's public API with the reports in api/ and with docs/reference.md.
// `--update` rewrites them. An export or a member with no doc comment fails either way.
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { REFERENCE, referenceFor } from './api-reference.js';
import { checkout, readManifest } from './shell.js';

const update = process.argv.includes('--update');
const manifest = readManifest(checkout);
const entries = Object.entries(manifest.exports)
  .filter(([, target]) => target.import)
  .map(([path, target]) => ({
    specifier: manifest.name + path.slice(1),
    declarations: join(checkout, target.import.types),
  }));
const CHANGED = 'The public API has changed. If that is meant, run `npm run api:update`.';
const error = { logLevel: 'error', addToApiReportFile: false };
const none = { logLevel: 'none', addToApiReportFile: false };

function configFor(declarations, reportFileName) {
  return ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: join(checkout, 'package.json'),
    configObject: {
      projectFolder: checkout,
      mainEntryPointFilePath: declarations,
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          compilerOptions: { module: 'nodenext', target: 'ES2023', types: ['node'], strict: true },
          files: [declarations],
        },
      },
      apiReport: {
        enabled: true,
        reportFileName,
        reportFolder: join(checkout, 'api'),
        reportTempFolder: join(checkout, '.cache/api'),
        // A type that a public signature mentions is part of the API, exported or not.
        includeForgottenExports: true,
      },
      messages: {
        compilerMessageReporting: { default: error },
        extractorMessageReporting: {
          default: error,
          'ae-undocumented': error,
          'ae-missing-release-tag': none,
          'ae-forgotten-export': none,
        },
        tsdocMessageReporting: { default: none },
      },
    },
  });
}

for (const { specifier, declarations } of entries) {
  const report = specifier.replaceAll('/', '-');
  const { succeeded, apiReportChanged } = Extractor.invoke(configFor(declarations, report), {
    localBuild: update,
    printApiReportDiff: !update,
  });
  if (apiReportChanged && !update) console.error(CHANGED);
  console.log(`api/${report}.api.md: ${succeeded ? 'up to date' : 'failed'}`);
  if (!succeeded) process.exitCode = 1;
}

const { text, problems } = await referenceFor(entries);
const page = join(checkout, REFERENCE);
if (update) writeFileSync(page, text);
else if (!existsSync(page) || readFileSync(page, 'utf8') !== text) problems.push(CHANGED);
for (const problem of problems) console.error(problem);
console.log(`${REFERENCE}: ${problems.length === 0 ? 'up to date' : 'failed'}`);
if (problems.length > 0) process.exitCode = 1;
