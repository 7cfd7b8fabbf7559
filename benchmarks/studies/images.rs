//! The paper's two workloads on `examples/image-features`.

use serde_json::json;

use crate::Arguments;
use crate::example::{Example, StandIn, start_stand_in, times_since};
use crate::platform::now;
use crate::tables::{Pair, Tables, Target};

const WARM_UP: usize = 5;
const ROUNDS: usize = 100;

pub fn measure(arguments: &Arguments, tables: &mut Tables) {
    let (_stand_ins, addresses) = start_stand_in("image-features/stand-ins.js", &[]);
    let (photos, classifier) = addresses.split_once(' ').unwrap();
    let stand_ins = [
        StandIn {
            named: "http://127.0.0.1:3241",
            local: photos,
            remote: arguments.photos.as_deref(),
        },
        StandIn {
            named: "http://127.0.0.1:3242",
            local: classifier,
            remote: arguments.classifier.as_deref(),
        },
    ];
    let (remote, direct) = (
        arguments.remote(),
        ("AWS_ENDPOINT_URL_REKOGNITION", classifier),
    );
    let mut sides =
        Example::on_both_sides("image-features/app", remote.as_ref(), &stand_ins, &[direct]);
    let hosts = [
        photos,
        remote.and(arguments.photos.as_deref()).unwrap_or(photos),
    ];

    let mut began = 0;
    for round in 0..WARM_UP + ROUNDS {
        if round == WARM_UP {
            began = now();
        }
        let (user, name) = (format!("user:{}", round % 10), format!("photo-{round}"));
        for index in [round % 2, 1 - round % 2] {
            let url = format!("{}/chelsea.png", hosts[index]);
            sides[index].call(&user, "save", &json!({ "url": url, "name": name }));
            let found = sides[index].call(&user, "analyse", &json!({ "name": name }));
            let label = found["labels"][0]["name"].as_str().unwrap();
            assert!(label.contains("cat") || label == "tabby", "{found}");
        }
    }
    let times = times_since(&sides, began);
    for (action, name, paper, target) in [
        ("save", "Image Upload", "+10.4%", Target::None),
        (
            "analyse",
            "Feature Extraction",
            "+12.3%",
            Target::Percent(5.0),
        ),
    ] {
        tables.function_time(name, times[action].0, times[action].1, paper, &target);
    }
    if let [Some(plain), Some(trapeze)] = sides.map(|side| side.platform.stored_bytes()) {
        let (plain, trapeze) = (plain.all, trapeze.all);
        tables.storage("Images", Pair { plain, trapeze }, "+1.94%", &Target::None);
    }
}
