//! Draws a policy as SVG. Data flows up the solid arrows, and down the dashed ones.

use std::collections::HashMap;

use layout::adt::dag::NodeHandle;
use layout::backends::svg::SVGWriter;
use layout::core::base::Orientation::TopToBottom;
use layout::core::color::Color;
use layout::core::style::{LineStyleKind, StyleAttr};
use layout::std_shapes::render::get_shape_size;
use layout::std_shapes::shapes::{Arrow, Element, LineEndKind, ShapeKind};
use layout::topo::layout::VisualGraph;
use trapeze_policy::{Bucket, Low, Policy, Scope};

const FONT_SIZE: usize = 15;
/// `Colours` gives the colours of a line and of a fill, as RGBA.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Colours {
    line: u32,
    fill: u32,
}

const LABEL: Colours = Colours {
    line: 0x1f3a5fff,
    fill: 0xe3edf9ff,
};
const CHANNEL: Colours = Colours {
    line: 0x7a6200ff,
    fill: 0xfff6d1ff,
};
const DECLASSIFIER: Colours = Colours {
    line: 0xb3261eff,
    fill: 0xfde7e5ff,
};

struct Drawing {
    graph: VisualGraph,
    /// This holds the box of each label or family, by its stem.
    labels: HashMap<String, NodeHandle>,
}

pub fn svg(policy: &Policy) -> String {
    let mut drawing = Drawing {
        graph: VisualGraph::new(TopToBottom),
        labels: HashMap::new(),
    };
    let stem = |spelling: &str| spelling.split('{').next().unwrap_or_default().to_owned();
    for spelling in policy.declared() {
        let node = drawing.add_box(&spelling, LABEL);
        drawing.labels.insert(stem(&spelling), node);
    }
    for (lower, upper) in policy.edges() {
        drawing.add_arrow(
            drawing.label(&stem(&upper)),
            drawing.label(&stem(&lower)),
            LABEL,
        );
    }
    for (text, accepts) in channels(policy) {
        let channel = drawing.add_box(&text, CHANNEL);
        drawing.add_arrow(Some(channel), drawing.label(accepts.stem()), CHANNEL);
    }
    for (name, declassifier) in policy.declassifiers() {
        let (high, low) = (&declassifier.high, declassifier.low.scope());
        let mut text = format!("declassifier {name}");
        text.extend(member("from", high));
        text.extend(match &declassifier.low {
            Low::Fixed(_) => member("to", &low),
            Low::OfUser(_) => Some("\nto the user's own".into()),
            Low::Chosen { parameter, .. } => Some(format!("\nto the id in {parameter:?}")),
        });
        let node = Some(drawing.add_box(&text, DECLASSIFIER));
        drawing.add_arrow(drawing.label(high.stem()), node, DECLASSIFIER);
        drawing.add_arrow(node, drawing.label(low.stem()), DECLASSIFIER);
    }
    let mut writer = SVGWriter::new();
    drawing.graph.do_it(false, false, false, &mut writer);
    writer.finalize()
}

/// Lists the policy's channels, each as the text of its box and the highest label that may be sent to it.
fn channels(policy: &Policy) -> Vec<(String, Scope)> {
    let mut found = vec![("logs".to_owned(), policy.log_label().into())];
    for rule in policy.http_rules() {
        let mut text = rule.to_string();
        if rule.replies.as_ref() != Some(&rule.accepts) {
            let replies = rule.replies.as_ref().map(Scope::spelling);
            text += &format!("\nreplies: {}", replies.as_deref().unwrap_or("sender"));
        }
        text.extend(
            rule.actions
                .as_ref()
                .map(|it| format!("\nactions: {}", it.join(", "))),
        );
        text.extend(rule.secrets().map(|name| format!("\nsecret: {name}")));
        found.push((text, rule.accepts.clone()));
    }
    for rule in policy.tcp_rules() {
        let text = format!("tcp {}\nat exactly this label", rule.endpoint);
        found.push((text, (&rule.label).into()));
    }
    for (name, bucket) in policy.buckets() {
        if let Bucket::External(_, label) = bucket {
            found.push((format!("s3://{name}"), label.into()));
        }
    }
    if let Some(channel) = policy.rekognition() {
        let text = format!("Rekognition\nreplies: {}", channel.replies);
        found.push((text, (&channel.accepts).into()));
    }
    if let Some(sender) = &policy.email().sender {
        let labels = sender.reader.labels().iter();
        found.extend(labels.map(|it| (format!("mailto:{}", sender.address), it.into())));
    }
    for (text, label) in &mut found {
        text.extend(member("only", label));
    }
    found
}

/// Returns a line of text that names `scope`, if it is one member of a family. A box stands for a
/// whole family, so an arrow alone cannot name a member.
fn member(word: &str, scope: &Scope) -> Option<String> {
    let is_member = scope.spelt_ids().iter().any(Option::is_some);
    is_member.then(|| format!("\n{word} {scope}"))
}

impl Drawing {
    fn label(&self, stem: &str) -> Option<NodeHandle> {
        self.labels.get(stem).copied()
    }

    fn add_box(&mut self, text: &str, Colours { line, fill }: Colours) -> NodeHandle {
        let shape = ShapeKind::new_box(text);
        let size = get_shape_size(TopToBottom, &shape, FONT_SIZE * 2 / 3, false);
        let size = layout::core::geometry::Point::new(size.x + 10.0, size.y * 1.5);
        let look = StyleAttr::new(Color::new(line), 1, Some(Color::new(fill)), 6, FONT_SIZE);
        self.graph
            .add_node(Element::create(shape, look, TopToBottom, size))
    }

    fn add_arrow(
        &mut self,
        upper: Option<NodeHandle>,
        lower: Option<NodeHandle>,
        colours: Colours,
    ) {
        let (Some(upper), Some(lower)) = (upper, lower) else {
            return;
        };
        let (at_upper, at_lower, style) = match colours {
            DECLASSIFIER => (LineEndKind::None, LineEndKind::Arrow, LineStyleKind::Dashed),
            _ => (LineEndKind::Arrow, LineEndKind::None, LineStyleKind::Normal),
        };
        let look = StyleAttr::new(Color::new(colours.line), 1, None, 0, FONT_SIZE);
        let arrow = Arrow::new(at_upper, at_lower, style, "", &look, &None, &None);
        self.graph.add_edge(arrow, upper, lower);
    }
}
