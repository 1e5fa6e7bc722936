import { serve } from '../app/serve.js';
import { exporter } from './opentelemetry.preload.js';

const spans = () =>
  exporter
    .getFinishedSpans()
    .map(({ instrumentationScope, name }) => `${instrumentationScope.name}: ${name}`);

serve({ commands: { spans } });
